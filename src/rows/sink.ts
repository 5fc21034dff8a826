import type { Rule } from "../base/arguments.ts";
import type { FailedRow } from "../base/run_result.ts";
import type { Shard } from "./shard.ts";

/** One finished rollout. */
export interface RolloutRecord {
  /** The id of the row that it was made from. */
  readonly rowId: string;
  /** The whole video. */
  readonly mp4Bytes: Uint8Array;
  /** The row's metadata, and the columns that `predictMany` adds. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** What really happened, to keep beside the prediction. Its path becomes `recorded_file_name`. */
  readonly recordedMp4Bytes?: Uint8Array;
  /** It may replace a saved row that was made from other inputs. */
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
  /** The record's `input_digest`. A row that has none is reused by its id alone. */
  readonly digest?: string;
  /** The record's `input_stamp`, which spares reading a row that has not changed. */
  readonly stamp?: string;
  /** The record's `emulated`. */
  readonly emulated?: boolean;
  /** Offered for a video that the table lacks: lists it, with the source's metadata. */
  adopt?(metadata: Readonly<Record<string, unknown>>): Promise<void>;
}

/** The rows in a destination. A `Map` will do. */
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
  /** The caller will buy what the destination lacks, rather than only write to it. */
  readonly buying?: boolean;
  /** The part of the job that this run does. */
  readonly shard?: Shard;
  /** Takes what the user should hear about. */
  readonly onWarning?: (message: string) => void;
}

/** An open destination. */
export interface SinkWriter {
  /** The rows that it held when it was opened. */
  readonly saved: SavedRows;
  /** How many saves may overlap. */
  readonly concurrency: number;
  /** Aborts if another run has the right to buy for this destination. The run then stops. */
  readonly leaseLost?: AbortSignal;
  /** Resolves once the row would outlast a crash. A `ConflictError` fails only that row. */
  save(record: RolloutRecord): Promise<void>;
  /** Notes a row that failed. */
  fail?(failure: FailedRow): Promise<void>;
  /** Finishes the destination. It is called after a halt or an abort too. */
  close(): Promise<void>;
}

/** What any stream of records may offer besides. */
export interface SinkExtras {
  /** Where the records go. It becomes the result's `outputUri`. */
  readonly uri?: string;
  /** Tells which rows are there already, and writes nothing. With it, runs resume. */
  saved?(options?: OpenOptions): Promise<SavedRows>;
  /**
   * Proves that the destination can be written, and opens it. A run then saves through the writer
   * and not through the stream, so it knows when each row is safe.
   */
  open?(options?: OpenOptions): Promise<SinkWriter>;
}

/** A stream of records with every extra. */
export interface Sink extends WritableStream<RolloutRecord>, Required<SinkExtras> {}

/** Anything that records can go to. */
export type SinkLike = WritableStream<RolloutRecord> & SinkExtras;

/** The rule for a {@linkcode SinkLike}. */
export const SINK_RULE: Rule = {
  expected: 'a WritableStream of records, such as rolloutsToDir("out")',
  accepts: (sink) => typeof (sink as SinkLike | undefined)?.getWriter === "function",
};

/** An empty destination. */
export const NOTHING_SAVED: SavedRows = { get: () => undefined };

/** Copies a writer into a plain object, whose methods can be replaced or called detached. */
export function bindWriter(writer: SinkWriter): SinkWriter {
  const { saved, concurrency, leaseLost } = writer;
  const [save, close] = [writer.save.bind(writer), writer.close.bind(writer)];
  return { saved, concurrency, leaseLost, save, close, fail: writer.fail?.bind(writer) };
}
