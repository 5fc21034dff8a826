import { checkArgument, is } from "../base/arguments.ts";
import type { Shard } from "./shard.ts";
import type { SourceExtras } from "./source.ts";

/**
 * Gives a source a `rowsHint` that can be read and set. Until it is set, it is what `knownCount`
 * returns.
 */
export function withRowsHint<T extends object>(
  source: T,
  knownCount: () => number | undefined,
): T & Pick<SourceExtras, "rowsHint"> {
  let given: number | undefined;
  return Object.defineProperty(source, "rowsHint", {
    configurable: true,
    enumerable: true,
    get: () => given ?? knownCount(),
    set(hint?: number | null): void {
      given = hint === undefined || hint === null ? undefined : checked(hint);
    },
  });
}

function checked(hint: number): number {
  checkArgument("set the source's count", "rowsHint", hint, is.finiteNonNegative);
  return hint;
}

/**
 * How many rows a run should expect in its shard, or `null` if there is no hint. A plain stream's
 * hint that is not a count is ignored, because it is no reason to refuse a run.
 */
export function expectedRows(
  source: SourceExtras,
  { rowsHint, shard }: { readonly rowsHint?: number; readonly shard?: Shard },
): number | null {
  const hint = Number(rowsHint ?? source.rowsHint ?? NaN);
  return is.finiteNonNegative.accepts(hint) ? Math.ceil(hint / (shard?.count ?? 1)) : null;
}
