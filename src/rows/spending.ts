// What a destination remembers about money, so that later runs do not spend it again.
import { InputValidationError } from "../base/errors.ts";

/** The proof that a rollout is paid for. It holds no URL. */
export interface Receipt {
  /** The id of the row that the rollout was bought for. */
  readonly rowId: string;
  /** The digest of the row's inputs and settings. */
  readonly digest: string;
  /** The generation of the idempotency key that bought it, counted from 0. */
  readonly generation: number;
  /** The id by which the rollout can be fetched. */
  readonly rolloutId: string;
  /** The id of the request that was charged. */
  readonly requestId: string;
  /** The charge. */
  readonly costUsd: number;
  /** The server has lost the video, so the row may have been bought under its next key. */
  readonly isLost?: boolean;
}

/** The receipts of a destination. Its writer removes one when it has saved that video. */
export interface Receipts {
  /** The ids of the rows that have receipts. A run fetches those rows first. */
  readonly rowIds?: Iterable<string>;
  /** Returns the receipts of a row. There may be one for each digest. */
  of(rowId: string): readonly Receipt[];
  /** Stores a receipt, in place of any with the same row and digest. */
  add(receipt: Receipt): Promise<void>;
}

/**
 * One run's access to the record of all that is spent for a destination. Amounts are in mils of
 * $0.0001. Each method is one atomic change, and may be called again if it fails.
 */
export interface Spending {
  /**
   * Changes the amount that is reserved for this run, and resolves once that would survive a crash.
   * `choose` is given what all other runs have spent or reserved, and returns the new amount.
   */
  reserve(choose: (othersMils: number) => number): Promise<number>;
  /** Replaces this run's reservation with what it has spent. Resolves to the total of all runs. */
  settle(spentMils: number): Promise<number>;
}

/** Makes the error for a run with a budget whose destination cannot hold one safely. */
export function cannotHoldBudget(reason: string): InputValidationError {
  return new InputValidationError(
    `Cannot keep to budgetUsd (--budget): ${reason}. To cap one run, use maxCostUsd (--max-cost)`,
  );
}
