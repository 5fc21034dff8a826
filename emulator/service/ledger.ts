/** An entry in the emulator's ledger. */
export interface LedgerEntry {
  /** The id of the request, session or top-up that caused the entry. */
  readonly id: string;
  /** The time of the entry, in Unix seconds. */
  readonly ts: number;
  /** The kind of transaction. */
  readonly kind: "debit" | "credit" | "refund";
  /** The change in the balance, which is negative for a debit. */
  readonly amountMils: number;
  /** The balance after this entry. */
  readonly balanceAfterMils: number;
  /** A short description of the transaction. */
  readonly detail: string;
}

/** The emulator's account, in mils of $0.0001. */
export interface Ledger {
  /** Every entry, oldest first. */
  readonly entries: readonly LedgerEntry[];
  /** The current balance. */
  readonly balanceMils: number;
  /** The sum of the debits minus the sum of the refunds. */
  readonly spentMils: number;
  /** The highest that `spentMils` has been. */
  readonly peakSpentMils: number;
  /** The number of debits, not counting those that were refunded in full. */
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
    this.#addEntry(id, "credit", mils, "top-up");
  }

  /** Takes money from the balance. Returns `false`, and takes nothing, if there is not enough. */
  debit(id: string, mils: number, detail: string): boolean {
    if (mils > this.balanceMils) return false;
    this.debits++;
    this.spentMils += mils;
    this.peakSpentMils = Math.max(this.peakSpentMils, this.spentMils);
    this.#addEntry(id, "debit", -mils, detail);
    return true;
  }

  /** Refunds a request's debit, or only `partMils` of it. */
  refund(id: string, partMils?: number): void {
    const debit = this.entries.findLast((entry) => entry.id === id && entry.kind === "debit");
    const debited = debit ? -debit.amountMils : 0;
    const mils = partMils ?? debited;
    if (mils === 0) return;
    if (mils === debited) this.debits--;
    this.spentMils -= mils;
    this.#addEntry(id, "refund", mils, partMils === undefined ? "engine error" : "unused advance");
  }

  #addEntry(id: string, kind: LedgerEntry["kind"], amountMils: number, detail: string): void {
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
