import { DreamError, isProgrammingError, SpendCapError } from "../base/errors.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import { count } from "../base/text.ts";
import { BudgetError } from "./budget.ts";

/**
 * Lets the error that halted a run say what the run had done. A signal's reason is left as it is.
 * `canResume` says whether a rerun would skip the rows that are done.
 */
export function withResult(
  error: unknown,
  result: PredictManyResult,
  { canResume }: { readonly canResume: boolean },
): unknown {
  if (error instanceof SpendCapError) {
    const left = result.remaining === null ? "More rows" : count(result.remaining, "row");
    const advice = error instanceof BudgetError
      ? "raise budgetUsd (--budget) to go on"
      : `${canResume ? "run it again, or " : ""}raise maxCostUsd (--max-cost)`;
    error.message += `. ${left} left to do: ${advice}`;
  }
  if (error instanceof DreamError || isProgrammingError(error)) {
    // The property is not enumerable, because the result's failures may hold this error in turn.
    Reflect.defineProperty(error, "result", { value: result, configurable: true });
  }
  return error;
}
