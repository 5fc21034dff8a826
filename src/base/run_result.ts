import type { DreamError } from "./errors.ts";

/** A row that failed, and so has no saved video. */
export interface FailedRow {
  /** The row's id. */
  readonly rowId: string;
  /** Why it failed. */
  readonly error: DreamError;
  /** How many times it was sent; 0 if it was refused before that. */
  readonly attempts: number;
}

/** Why a run ended before its source did. */
export type StopCause =
  | "stopSignal"
  | "limit"
  | "maxCostUsd"
  | "budgetUsd"
  | "lease"
  | "error"
  | "cancel";

/** The state of a destination's budget. */
export interface BudgetReport {
  /** The budget. */
  readonly totalUsd: number;
  /** What all runs have spent or may have spent, with all that running or killed runs reserved. */
  readonly spentUsd: number;
  /** What may still be spent. */
  readonly leftUsd: number;
}

/** What a run did. */
export interface PredictManyResult {
  /** Rows that were bought and saved, or bought and passed on to a later stage or a reader. */
  readonly ok: number;
  /** Rows that the destination held already. */
  readonly reused: number;
  /** Rows that failed. */
  readonly failed: number;
  /** `ok + reused + failed`. */
  readonly total: number;
  /**
   * Rows that the run did not get to. It is `null` if the run ended before it had counted them, as
   * for a source that cannot list its rows, or for paired files of more than 25,000 rows.
   */
  readonly remaining: number | null;
  /** Why the run ended early, if it did. */
  readonly stoppedBy: StopCause | null;
  /** The sum of the charges in the replies. It is an upper bound: a free replay shows one too. */
  readonly costUsd: number;
  /** The price of every attempt whose outcome is unknown, such as a lost reply. */
  readonly unconfirmedUsd: number;
  /** The budget when the run ended. It is present only if `budgetUsd` was set. */
  readonly budget?: BudgetReport;
  /** Where the videos are, or `""` if the sink does not say. */
  readonly outputUri: string;
  /** One entry for each failed row. */
  readonly failures: readonly FailedRow[];
  /** Every warning of the run. */
  readonly warnings: readonly string[];
}
