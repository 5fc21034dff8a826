import { is, type Rule } from "../base/arguments.ts";
import type { FailedRow } from "../base/run_result.ts";
import type { Shard } from "./shard.ts";
import type { Receipts, Spending } from "./spending.ts";

/** One finished rollout. */
export interface RolloutRecord {
  /** The id of the row that it was made from. */
  readonly rowId: string;
  /** The whole video. */
  readonly mp4Bytes: Uint8Array;
  /** The row's metadata, and the columns that `predictMany` adds. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** The real recording, to save beside the prediction. Its path becomes `recorded_file_name`. */
  readonly recordedMp4Bytes?: Uint8Array;
  /** The record may replace a saved row that was made from other inputs. */
  readonly overwrite?: boolean;
  /**
   * The columns of `metadata` that say which inputs and settings made the video. Sinks store these
   * even if a stage has replaced `metadata`, because a later run compares them with its own.
   */
  readonly madeFrom?: Readonly<Record<string, unknown>>;
  /** How many times the row was sent to the engine. */
  readonly attempts?: number;
}

/** What a destination knows of a row whose video it holds. */
export interface SavedRow {
  /** The record's `input_digest`. A row without one is reused by its id alone. */
  readonly digest?: string;
  /** The record's `input_stamp`. While it matches, a run does not read the row again. */
  readonly stamp?: string;
  /** The record's `emulated`. */
  readonly emulated?: boolean;
  /** Replaces the stamp, after a run has read the row and found the same digest. */
  restamp?(stamp: string): void;
  /** Present if the video is not in the table. It adds the video, with the row's metadata. */
  adopt?(metadata: Readonly<Record<string, unknown>>): Promise<void>;
}

/** The rows in a destination. A `Map` from ids to rows is enough. */
export interface SavedRows {
  /** Looks up a row by its id. A run looks up each row once, in the order of the listing. */
  get(rowId: string): SavedRow | undefined | Promise<SavedRow | undefined>;
  /** Whether an earlier run failed on this row. Such rows go last, so they block no others. */
  hasFailed?(rowId: string): boolean;
}

/** What a sink is told when it is opened or asked what it holds. */
export interface OpenOptions {
  /** Aborts the work. */
  readonly signal?: AbortSignal;
  /** Ends any long wait, such as one for a quota, but lets requests and saves finish. */
  readonly waitSignal?: AbortSignal;
  /** The caller will buy the rows that the destination lacks, and not only write to it. */
  readonly buying?: boolean;
  /** The caller has a budget. A sink that cannot hold one safely should throw, and say why. */
  readonly hasBudget?: boolean;
  /**
   * The caller buys from the emulator, whose receipts and spending are kept apart from real ones.
   */
  readonly emulated?: boolean;
  /** The part of the job that this run does. */
  readonly shard?: Shard;
  /** Called with each warning for the user. */
  readonly onWarning?: (message: string) => void;
}

/** Keeps the cursor from which the next run of a large job starts to list its source. */
export interface CursorStore {
  /** Resolves to the cursor, if there is one. */
  read(): Promise<string | undefined>;
  /** Replaces the cursor, or removes it. */
  write(cursor: string | undefined): Promise<void>;
}

/** An open destination. */
export interface SinkWriter {
  /** The rows that the destination holds. */
  readonly saved: SavedRows;
  /** How many saves may overlap. */
  readonly concurrency: number;
  /** Aborts if another run has the right to buy for this destination. The run then stops. */
  readonly leaseLost?: AbortSignal;
  /** The rollouts that are paid for and not saved yet. Without it, a run keeps no receipts. */
  readonly receipts?: Receipts;
  /** The record of all that is spent for the destination. Without it, a run can have no budget. */
  readonly spending?: Spending;
  /** The cursor of the job. Without it, every run lists the source from its start. */
  readonly cursor?: CursorStore;
  /** Resolves once the writer can take more records. A run awaits it before each purchase. */
  ready?(): Promise<void>;
  /**
   * Resolves once the row would survive a crash. A `ConflictError` fails only that row. After an
   * error that `isTransient`, a run calls this method again, as it does the writer's others.
   */
  save(record: RolloutRecord): Promise<void>;
  /** Notes a row that failed. */
  fail?(failure: FailedRow): Promise<void>;
  /** Finishes the destination. It is called after a halt or an abort too. */
  close(): Promise<void>;
}

/** The optional members that make a stream of records a destination that runs can resume from. */
export interface SinkExtras {
  /** Where the records go. It becomes the result's `outputUri`. */
  readonly uri?: string;
  /** Reads which rows are saved already, and writes nothing. A run skips those rows. */
  saved?(options?: OpenOptions): Promise<SavedRows>;
  /**
   * Proves that the destination can be written, and opens it. A run then saves through the writer
   * and not through the stream, so it knows when each row is safe.
   */
  open?(options?: OpenOptions): Promise<SinkWriter>;
}

/** A stream of records that has every member of {@linkcode SinkExtras}. */
export interface Sink extends WritableStream<RolloutRecord>, Required<SinkExtras> {}

/** Anything that records can go to. */
export type SinkLike = WritableStream<RolloutRecord> & SinkExtras;

/** The rule for a {@linkcode SinkLike}. */
export const SINK_RULE: Rule = is.withMethods(
  'a WritableStream of records, such as rolloutsToDir("out")',
  "getWriter",
);

/** An empty destination. */
export const NOTHING_SAVED: SavedRows = { get: () => undefined };

/** Copies a writer into a plain object, whose methods can be replaced or called detached. */
export function bindWriter(writer: SinkWriter): SinkWriter {
  const { saved, concurrency, leaseLost, receipts, spending, cursor } = writer;
  const [save, close] = [writer.save.bind(writer), writer.close.bind(writer)];
  const [ready, fail] = [writer.ready?.bind(writer), writer.fail?.bind(writer)];
  return { saved, concurrency, leaseLost, receipts, spending, cursor, ready, save, fail, close };
}
