import { type Client, type CostEstimate, DreamError } from "../mod.ts";
import { formatUsd } from "../src/base/money.ts";
import { count } from "../src/base/text.ts";
import { printMessage, printWarning } from "./output.ts";
import { askYesOrNo, canAsk } from "./question.ts";

/** The flags that decide whether the user must confirm the cost. */
export interface SpendingFlags {
  readonly maxCost?: number;
  readonly budget?: number;
  readonly yes?: boolean;
  readonly emulator?: boolean;
}

const ASK_ABOVE_USD = 1;

/** Describes an estimate in one line. */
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

/** Prints a run's cost and the balance. On a terminal, asks the user to confirm a large cost. */
export async function confirmSpending(
  client: Client,
  estimate: CostEstimate,
  flags: SpendingFlags,
): Promise<void> {
  const { maxCost = Infinity, budget = Infinity } = flags;
  const capUsd = Math.min(maxCost, budget);
  const costUsd = Math.min(estimate.totalUsd ?? 0, capUsd);
  const capNote = costUsd === capUsd ? `, capped at ${formatUsd(capUsd)}` : "";
  printMessage(describeEstimate(estimate) + capNote);
  await printBalance(client, costUsd, flags);

  if (costUsd <= ASK_ABOVE_USD || flags.yes || flags.emulator || !canAsk()) return;
  if (await askYesOrNo(`Spend ${formatUsd(costUsd)}?`)) return;
  throw new DreamError("Not confirmed, so nothing was bought. Add --yes to skip the question");
}

/** Prints the balance, and warns if it does not cover the cost. */
async function printBalance(client: Client, costUsd: number, flags: SpendingFlags): Promise<void> {
  let balanceUsd: number;
  try {
    ({ balanceUsd } = await client.billing.balance({ signal: AbortSignal.timeout(10_000) }));
  } catch (error) {
    // A development server may have no billing, and the run itself reports a wrong API key.
    const status = error instanceof DreamError && error.statusCode;
    const statusNote = status ? ` (HTTP ${status})` : "";
    return printMessage(`Balance: not available${statusNote}`);
  }
  const emulatorNote = flags.emulator ? " (emulated; nothing is charged)" : "";
  printMessage(`Balance: ${formatUsd(balanceUsd)}${emulatorNote}`);
  if (balanceUsd < costUsd) {
    printWarning(
      `The balance is ${formatUsd(costUsd - balanceUsd)} too low, so the run will stop early. ` +
        'Add to it with "dream topup 25"',
    );
  }
}
