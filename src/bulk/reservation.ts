import { Semaphore } from "../base/sync.ts";
import type { Spending } from "../rows/spending.ts";
import type { Outages } from "./outages.ts";

// A run reserves more than it needs now, to save writes. A killed run never gives that back, and
// other runs cannot use it meanwhile, so it is at most this many rows and this share of what is
// left.
const AHEAD = { rows: 64, share: 0.05 };

/** The part of a destination's budget that one run may spend. */
export class Reservation {
  /** What the destination has reserved for this run. */
  mils = 0;
  /** What all other runs had spent or reserved when this run last looked. */
  othersMils = 0;
  readonly budgetMils: number;
  readonly #spending: Spending;
  readonly #outages: Outages;
  readonly #turn = new Semaphore(1);
  /** Once the run has used this much, more is reserved in the background. */
  #extendAtMils = Infinity;

  constructor(spending: Spending, budgetMils: number, outages: Outages) {
    this.#spending = spending;
    this.budgetMils = budgetMils;
    this.#outages = outages;
  }

  /**
   * Tries to reserve enough for one more attempt, and resolves to whether the budget has room for
   * it. `usedMils` is a function because other attempts go on while this one waits for its turn.
   */
  cover(usedMils: () => number, priceMils: number): Promise<boolean> {
    return this.#turn.run(async () => {
      const neededMils = usedMils() + priceMils;
      if (neededMils > this.mils) {
        await this.#outages.waitOut("destination", () => this.#extend(neededMils, priceMils));
      }
      return neededMils <= this.mils;
    });
  }

  /** Reserves more before it is needed, so that no attempt has to wait for the destination. */
  extendEarly(usedMils: number, priceMils: number): void {
    if (usedMils < this.#extendAtMils) return;
    this.#extendAtMils = Infinity;
    // If this fails, `cover()` tries again and reports the error.
    this.#turn.run(() => this.#extend(usedMils, priceMils)).catch(() => {});
  }

  /** Records what the run has used, and gives back the rest. */
  async settle(usedMils: number): Promise<void> {
    const settle = (): Promise<number> => this.#spending.settle(usedMils);
    const totalMils = await this.#turn.run(() => this.#outages.waitOut("destination", settle));
    this.mils = usedMils;
    this.othersMils = totalMils - usedMils;
  }

  async #extend(neededMils: number, priceMils: number): Promise<void> {
    const before = this.mils;
    this.mils = await this.#spending.reserve((othersMils) => {
      this.othersMils = othersMils;
      const leftMils = this.budgetMils - othersMils - neededMils;
      if (leftMils < 0) return before;
      const aheadMils = Math.min(AHEAD.rows * priceMils, Math.floor(AHEAD.share * leftMils));
      return Math.max(before, neededMils + aheadMils);
    });
    if (this.mils >= neededMils + 2 * priceMils) this.#extendAtMils = (neededMils + this.mils) / 2;
  }
}
