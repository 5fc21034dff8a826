// Money is counted in whole mils, the engine's own unit, so that sums are exact.
const MILS_PER_USD = 10_000;

// This allows for the rounding error in a product such as 49 * 0.0005 * 10,000.
const SLACK_MILS = 1e-6;

/** Converts mils to dollars. */
export function toUsd(mils: number): number {
  return mils / MILS_PER_USD;
}

/** Converts a price to mils, rounding up. */
export function priceInMils(usd: number): number {
  return Math.max(0, Math.ceil(usd * MILS_PER_USD - SLACK_MILS));
}

/** Converts a cap to mils, rounding down. */
export function capInMils(usd: number): number {
  return Math.floor(usd * MILS_PER_USD + SLACK_MILS);
}

/** How many frames the engine bills for a number of actions: the start frame counts too. */
export function billedFrames(actionCount: number): number {
  return actionCount + 1;
}

/** Writes dollars to the mil, as `$0.0245`. */
export function formatUsd(usd: number): string {
  return `${usd < 0 ? "-" : ""}$${Math.abs(usd).toFixed(4)}`;
}
