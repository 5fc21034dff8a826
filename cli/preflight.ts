import { Client, DreamError, type EstimateOptions, type Source } from "../mod.ts";
import { getCatalog } from "../src/api/catalog.ts";
import { formatUsd } from "../src/base/money.ts";
import { priceAll, priceSample } from "./cost_summary.ts";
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

/**
 * Prints a run's cost and the balance. If the user may have to confirm the cost, it prices every
 * row, and asks on the terminal if they cost much.
 */
export async function confirmSpending(
  client: Client,
  { source, options }: { readonly source: Source; readonly options: EstimateOptions },
  flags: SpendingFlags,
): Promise<void> {
  const { maxCost = Infinity, budget = Infinity } = flags;
  const capUsd = Math.min(maxCost, budget);
  const mayAsk = capUsd > ASK_ABOVE_USD && !flags.yes && !flags.emulator && canAsk();
  const { text, usd } = await (mayAsk ? priceAll : priceSample)(client, source, options);
  const costUsd = Math.min(usd, capUsd);
  printMessage(text + (costUsd === capUsd ? `, capped at ${formatUsd(capUsd)}` : ""));
  await printBalance(client, costUsd);

  if (!mayAsk || costUsd <= ASK_ABOVE_USD) return;
  if (await askYesOrNo(`Spend ${formatUsd(costUsd)}?`)) return;
  throw new DreamError("Not confirmed, so nothing was bought. Add --yes to skip the question");
}

/** Prints the balance, and warns if it does not cover the cost. */
async function printBalance(client: Client, costUsd: number): Promise<void> {
  const options = { signal: AbortSignal.timeout(10_000) };
  let balanceUsd: number, emulated: boolean;
  try {
    ({ balanceUsd } = await client.billing.balance(options));
    ({ emulated } = await getCatalog(Client.transportOf(client), options));
  } catch (error) {
    // A development server may have no billing, and the run itself reports a wrong API key.
    const status = error instanceof DreamError && error.statusCode;
    const statusNote = status ? ` (HTTP ${status})` : "";
    return printMessage(`Balance: not available${statusNote}`);
  }
  const emulatorNote = emulated ? " (emulated; nothing is charged)" : "";
  printMessage(`Balance: ${formatUsd(balanceUsd)}${emulatorNote}`);
  if (balanceUsd < costUsd) {
    printWarning(
      `The balance is ${formatUsd(costUsd - balanceUsd)} too low, so the run will stop early. ` +
        'Add to it with "dream topup 25"',
    );
  }
}
