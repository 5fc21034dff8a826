import { abortable } from "../base/abort.ts";
import { SpendCapError } from "../base/errors.ts";
import type { Outcome } from "../http/request.ts";
import { capInMils, formatUsd, priceInMils, toUsd } from "../base/money.ts";
import { Condition } from "../base/sync.ts";

/** The money of one run, in mils. Each attempt reserves its price before it is sent. */
export class Budget {
  /** The price that reservations use. The run sets it once it has read the catalog. */
  pricePerFrameUsd = 0;
  spentMils = 0;
  inFlightMils = 0;
  unconfirmedMils = 0;

  readonly #capMils: number;
  readonly #settlements = new Condition();

  constructor(maxCostUsd: number = Infinity) {
    this.#capMils = capInMils(maxCostUsd);
  }

  /** The price of some frames, in mils. */
  price(frames: number): number {
    return priceInMils(frames * this.pricePerFrameUsd);
  }

  /** Reserves a price and returns the function that settles it, or throws a `SpendCapError`. */
  async reserve(mils: number, signal?: AbortSignal): Promise<(outcome: Outcome) => void> {
    while (this.spentMils + this.inFlightMils + this.unconfirmedMils + mils > this.#capMils) {
      if (this.inFlightMils === 0) throw this.#capError(mils);
      // An attempt in flight may still be refused, which would leave room for this one.
      await abortable(this.#settlements.changed(), signal);
    }
    this.inFlightMils += mils;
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

  #capError(mils: number): SpendCapError {
    const dollars = (amount: number): string => formatUsd(toUsd(amount));
    const unconfirmed = this.unconfirmedMils
      ? ` and ${dollars(this.unconfirmedMils)} unconfirmed`
      : "";
    return new SpendCapError(
      `Stopped at the cap of ${dollars(this.#capMils)}: with ${dollars(this.spentMils)} spent` +
        `${unconfirmed}, another ${dollars(mils)} would pass it`,
    );
  }
}
