import { SAMPLING_RULES, type SamplingOptions } from "../api/order.ts";
import { is } from "../base/arguments.ts";
import type { FailedRow } from "../base/run_result.ts";
import type { Fit } from "../media/frame.ts";
import { type Shard, SHARD_RULE } from "../rows/shard.ts";
import { SINK_RULE, type SinkLike } from "../rows/sink.ts";
import type { Progress } from "./progress.ts";

/** Options for `predictMany`. */
export interface PredictManyOptions extends SamplingOptions {
  /** The model's slug. Defaults to the active model; an inactive one is refused. */
  readonly spec?: string;
  /** How many requests are at the engine at once. Defaults to 4. */
  readonly concurrency?: number;
  /**
   * Buys up to this many rows in one request, if they share a frame, a seed and a length. Defaults
   * to 1. A batch has no idempotency key and no receipt: if its reply is lost or the run is killed,
   * its rows are paid for and must be bought again.
   */
  readonly batch?: number;
  /** Whether a failed row ends the run. Defaults to `"skip"`; 401, 402 and 403 always halt. */
  readonly onError?: "skip" | "halt";
  /** The cap of this run. What is spent, in flight and unconfirmed never adds up to more. */
  readonly maxCostUsd?: number;
  /** The cap on all that is ever spent for the destination, over runs, shards and kills. */
  readonly budgetUsd?: number;
  /** How long to wait for a service that has gone away. Defaults to 30 minutes; 0 halts at once. */
  readonly outageWaitMs?: number;
  /** Buys a saved row again if its inputs or settings differ, rather than failing it. */
  readonly overwrite?: boolean;
  /** Delivers records in the order of the source, so a slow row delays the later ones. */
  readonly ordered?: boolean;
  /** Runs only this part of the source. */
  readonly shard?: Shard;
  /** Buys at most this many rows. Reused and invalid rows do not count. */
  readonly limit?: number;
  /** About how many rows there are, if the source cannot tell. It overrides the source's hint. */
  readonly rowsHint?: number;
  /** What to do with a frame of another size. */
  readonly fit?: Fit;
  /** Draws a progress line if standard error is a terminal. It is off by default in a pipe. */
  readonly progress?: boolean;
  /** Called after each row, and every second while rows are in flight or a service is away. */
  readonly onProgress?: (progress: Progress) => void;
  /** Called for each row that fails. */
  readonly onFailure?: (failure: FailedRow) => void;
  /** Called with each warning. Defaults to `console.warn`. */
  readonly onWarning?: (message: string) => void;
  /** Aborts now, dropping the rows in flight. The run rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /**
   * Buys no more, ends any wait for an outage, saves the rows in flight and resolves. For a
   * deadline, use `AbortSignal.timeout`.
   */
  readonly stopSignal?: AbortSignal;
}

/** Options for the pipe form of `predictMany`. */
export interface TransformOptions extends PredictManyOptions {
  /**
   * The sink that the records end up in, if it is behind other stages. The run then tests it first,
   * skips the rows that it has, and saves in it whatever the stream leaves behind by ending early.
   */
  readonly resume?: SinkLike;
}

/** The rules for {@linkcode PredictManyOptions}. */
export const RUN_RULES = {
  spec: is.text,
  concurrency: is.positiveInteger,
  batch: is.positiveInteger,
  onError: is.oneOf("skip", "halt"),
  ...SAMPLING_RULES,
  maxCostUsd: is.nonNegative,
  budgetUsd: is.nonNegative,
  outageWaitMs: is.nonNegative,
  overwrite: is.boolean,
  ordered: is.boolean,
  shard: SHARD_RULE,
  limit: is.count,
  rowsHint: is.count,
  fit: is.oneOf("crop"),
  progress: is.boolean,
  onProgress: is.callable,
  onFailure: is.callable,
  onWarning: is.callable,
  signal: is.signal,
  stopSignal: is.signal,
} as const;

/** The rules for {@linkcode TransformOptions}. */
export const TRANSFORM_RULES = { ...RUN_RULES, resume: SINK_RULE } as const;
