import { abortable } from "../base/abort.ts";
import { SpendCapError } from "../base/errors.ts";
import { capInMils, formatUsd, priceInMils, toUsd } from "../base/money.ts";
import type { BudgetReport } from "../base/run_result.ts";
import { Condition } from "../base/sync.ts";
import type { Settle } from "../http/request.ts";
import type { Reservation } from "./reservation.ts";

/** The error for a purchase that would pass the destination's budget, and not the run's cap. */
export class BudgetError extends SpendCapError {}

function formatMils(mils: number): string {
  return formatUsd(toUsd(mils));
}

/**
 * The money of one run, in mils. Each attempt reserves its price before it is sent, under the run's
 * cap and within the run's part of the destination's budget.
 */
export class Budget {
  /** The price that attempts reserve. The run sets it once it has read the catalog. */
  pricePerFrameUsd = 0;
  /** The run's part of the destination's budget. The run sets it if the destination keeps one. */
  reservation: Reservation | undefined;
  spentMils = 0;
  inFlightMils = 0;
  unconfirmedMils = 0;
  readonly #capMils: number;
  readonly #settlements = new Condition();

  constructor(maxCostUsd: number = Infinity) {
    this.#capMils = capInMils(maxCostUsd);
  }

  /** All that the run has been charged, or may have been. */
  get usedMils(): number {
    return this.spentMils + this.inFlightMils + this.unconfirmedMils;
  }

  /** The price of some frames, in mils. */
  price(frames: number): number {
    return priceInMils(frames * this.pricePerFrameUsd);
  }

  /** How many rows of this many frames fit under the cap and the budget, as far as is known. */
  countAffordable(frames: number): number {
    const { budgetMils = Infinity, othersMils = 0 } = this.reservation ?? {};
    const leftMils = Math.min(this.#capMils, budgetMils - othersMils) - this.usedMils;
    const priceMils = this.price(frames);
    return priceMils > 0 ? Math.floor(leftMils / priceMils) : Infinity;
  }

  /** Reserves a price and returns the function that settles it, or throws a `SpendCapError`. */
  async reserve(mils: number, signal?: AbortSignal): Promise<Settle> {
    while (this.usedMils + mils > Math.min(this.#capMils, this.reservation?.mils ?? Infinity)) {
      await abortable(this.#makeRoom(mils), signal);
    }
    this.inFlightMils += mils;
    this.reservation?.extendEarly(this.usedMils, mils);
    return (outcome) => {
      this.inFlightMils -= mils;
      if (outcome === "accepted") this.spentMils += mils;
      if (outcome === "unknown") this.unconfirmedMils += mils;
      this.#settlements.notify();
    };
  }

  /**
   * Replaces a reserved price with the real charge. If that is higher, later attempts reserve it.
   */
  correct(reservedMils: number, chargedUsd: number, frames: number): void {
    const chargedMils = priceInMils(chargedUsd);
    this.spentMils += chargedMils - reservedMils;
    if (chargedMils > this.price(frames)) this.pricePerFrameUsd = chargedUsd / frames;
  }

  /** Describes the destination's budget, if the run has one. */
  report(): BudgetReport | undefined {
    if (!this.reservation || this.reservation.budgetMils === Infinity) return undefined;
    const { budgetMils, othersMils, mils } = this.reservation;
    const spentMils = othersMils + Math.max(mils, this.usedMils);
    const leftUsd = toUsd(Math.max(0, budgetMils - spentMils));
    return { totalUsd: toUsd(budgetMils), spentUsd: toUsd(spentMils), leftUsd };
  }

  /** Resolves when there may be room for a price, and rejects when there can be none. */
  async #makeRoom(mils: number): Promise<void> {
    const [wasIdle, settlement] = [this.inFlightMils === 0, this.#settlements.changed()];
    const reservation = this.usedMils + mils <= this.#capMils ? this.reservation : undefined;
    if (await reservation?.cover(() => this.usedMils, mils)) return;
    // An attempt in flight may still be refused, which would leave room for this one.
    if (!wasIdle || this.inFlightMils > 0) return await settlement;
    throw reservation ? this.#budgetError(reservation, mils) : this.#capError(mils);
  }

  #capError(mils: number): SpendCapError {
    const unconfirmed = this.unconfirmedMils
      ? ` and ${formatMils(this.unconfirmedMils)} unconfirmed`
      : "";
    return new SpendCapError(
      `Stopped at the cap of ${formatMils(this.#capMils)}: with ${formatMils(this.spentMils)} ` +
        `spent${unconfirmed}, another ${formatMils(mils)} would pass it`,
    );
  }

  #budgetError({ budgetMils, othersMils }: Reservation, mils: number): BudgetError {
    const spent = formatMils(othersMils + this.usedMils);
    return new BudgetError(
      `Stopped at the budget of ${
        formatMils(budgetMils)
      }: with ${spent} spent or reserved by all ` +
        `runs, another ${formatMils(mils)} would pass it`,
    );
  }
}
