/** A line of the emulator's ledger. */
export interface LedgerEntry {
  /** The request that caused it. */
  readonly id: string;
  /** When, in Unix seconds. */
  readonly ts: number;
  /** Which way the money went, and why. */
  readonly kind: "debit" | "credit" | "refund";
  /** Negative for a debit. */
  readonly amountMils: number;
  /** The balance after it. */
  readonly balanceAfterMils: number;
  /** What it was for. */
  readonly detail: string;
}

/** The emulator's account, in mils of $0.0001. */
export interface Ledger {
  /** Every line, oldest first. */
  readonly entries: readonly LedgerEntry[];
  /** What is left. */
  readonly balanceMils: number;
  /** Debits less refunds. */
  readonly spentMils: number;
  /** The highest that `spentMils` has been. */
  readonly peakSpentMils: number;
  /** How many debits stand, not counting those refunded in full. */
  readonly debits: number;
}

/** A {@linkcode Ledger} that can be written. */
export class Account implements Ledger {
  readonly entries: LedgerEntry[] = [];
  balanceMils = 0;
  spentMils = 0;
  peakSpentMils = 0;
  debits = 0;

  /** Adds money. */
  credit(id: string, mils: number): void {
    this.#enter(id, "credit", mils, "top-up");
  }

  /** Takes money, if there is enough. */
  debit(id: string, mils: number, detail: string): boolean {
    if (mils > this.balanceMils) return false;
    this.debits++;
    this.spentMils += mils;
    this.peakSpentMils = Math.max(this.peakSpentMils, this.spentMils);
    this.#enter(id, "debit", -mils, detail);
    return true;
  }

  /** Gives back a request's debit, or a part of it. */
  refund(id: string, part?: number): void {
    const debited =
      -(this.entries.findLast((entry) => entry.id === id && entry.kind === "debit")?.amountMils ??
        0);
    const mils = part ?? debited;
    if (mils === 0) return;
    if (mils === debited) this.debits--;
    this.spentMils -= mils;
    this.#enter(id, "refund", mils, part === undefined ? "engine error" : "unused advance");
  }

  #enter(id: string, kind: LedgerEntry["kind"], amountMils: number, detail: string): void {
    this.balanceMils += amountMils;
    this.entries.push({
      id,
      ts: Date.now() / 1000,
      kind,
      amountMils,
      balanceAfterMils: this.balanceMils,
      detail,
    });
  }
}
