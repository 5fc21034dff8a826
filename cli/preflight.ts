import process from "node:process";
import { createInterface } from "node:readline";
import { type Client, type CostEstimate, DreamError } from "../mod.ts";
import { formatUsd } from "../src/base/money.ts";
import { count } from "../src/base/text.ts";
import { EXIT, Exit } from "./exit.ts";
import { say, sayWarning } from "./output.ts";

/** The flags that decide whether the user is asked. */
export interface SpendingFlags {
  readonly maxCost?: number;
  readonly yes?: boolean;
  readonly emulator?: boolean;
}

const ASK_ABOVE_USD = 1;

/** An estimate in one line. */
export function describeEstimate(
  { rows, totalFrames, totalUsd, spec, reused, failures, priceAssumed }: CostEstimate,
): string {
  const notes = [
    ...reused > 0 ? [`${reused} already saved`] : [],
    ...failures.length > 0 ? [`${failures.length} would fail`] : [],
    ...priceAssumed ? ["at the list price, since the server names none"] : [],
  ];
  return `${count(rows ?? 0, "row")} to buy, ${count(totalFrames ?? 0, "frame")} of ${spec}: ` +
    `${formatUsd(totalUsd ?? 0)}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`;
}

/** Shows what a run will cost and the balance, and on a terminal asks before a large one. */
export async function confirmSpending(
  client: Client,
  estimate: CostEstimate,
  flags: SpendingFlags,
): Promise<void> {
  const { maxCost = Infinity } = flags;
  const costUsd = Math.min(estimate.totalUsd ?? 0, maxCost);
  say(
    describeEstimate(estimate) + (costUsd === maxCost ? `, capped at ${formatUsd(maxCost)}` : ""),
  );

  // A development server may keep no ledger, and a wrong key will be told by the run itself.
  const balance = await client.billing.balance({ signal: AbortSignal.timeout(10_000) }).catch(
    (error) => {
      say(
        `Balance: not available${
          error instanceof DreamError && error.statusCode ? ` (HTTP ${error.statusCode})` : ""
        }`,
      );
    },
  );
  if (balance) {
    say(
      `Balance: ${formatUsd(balance.balanceUsd)}${
        flags.emulator ? " (emulated; nothing is charged)" : ""
      }`,
    );
  }
  if (balance && balance.balanceUsd < costUsd) {
    sayWarning(
      `The balance is ${formatUsd(costUsd - balance.balanceUsd)} too low, so the run will stop ` +
        'early. Add to it with "dream topup 25"',
    );
  }

  const isAttended = process.stdin.isTTY && process.stderr.isTTY;
  if (costUsd <= ASK_ABOVE_USD || flags.yes || flags.emulator || !isAttended) return;
  const answer = await ask(`Spend ${formatUsd(costUsd)}? [y/N] `);
  if (/^y(es)?$/i.test(answer.trim())) return;
  throw new DreamError("Not confirmed, so nothing was bought. Add --yes to skip the question");
}

function ask(question: string): Promise<string> {
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise<string>((resolve, reject) => {
    lines.once("SIGINT", () => reject(new Exit(EXIT.interrupted)));
    lines.once("close", () => resolve(""));
    lines.question(question, resolve);
  }).finally(() => lines.close());
}
