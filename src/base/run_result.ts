import type { DreamError } from "./errors.ts";

/** A row that gave no saved video. */
export interface FailedRow {
  /** The row. */
  readonly rowId: string;
  /** Why it failed. */
  readonly error: DreamError;
  /** How many times it was sent; 0 if it was refused before that. */
  readonly attempts: number;
}

/** Why a run ended before its source did. */
export type StopCause = "stopSignal" | "limit" | "maxCostUsd" | "lease" | "error" | "cancel";

/** What a run did. */
export interface PredictManyResult {
  /** Rows bought and saved; in the transform form, bought and handed on. */
  readonly ok: number;
  /** Rows that the destination held already. */
  readonly reused: number;
  /** Rows that failed. */
  readonly failed: number;
  /** `ok + reused + failed`. */
  readonly total: number;
  /** Rows that the run did not get to, or `null` if the source cannot tell. */
  readonly remaining: number | null;
  /** Why the run ended early, if it did. */
  readonly stoppedBy: StopCause | null;
  /** What the replies said. It is an upper bound, since a free replay looks like a purchase. */
  readonly costUsd: number;
  /** The price of every attempt whose outcome is unknown, such as a lost reply. */
  readonly unconfirmedUsd: number;
  /** Where the videos are, or `""` if the sink does not say. */
  readonly outputUri: string;
  /** One entry for each failed row. */
  readonly failures: readonly FailedRow[];
  /** What the run had to say besides. */
  readonly warnings: readonly string[];
}
