import type { ModelSpec } from "../api/model_spec.ts";
import { checkArgument, is, type Rule } from "../base/arguments.ts";
import { warn } from "../base/log.ts";
import { toStorageError } from "../base/storage_error.ts";
import { streamFrom } from "../base/streams.ts";
import { describe } from "../base/text.ts";

/** The input of one rollout. */
export interface SourceRow {
  /** Unique within the source, and the same on every run: resuming goes by it. */
  readonly rowId: string;
  /** A PNG or JPEG file. */
  readonly frameBytes: Uint8Array;
  /** A `.npy` file. */
  readonly actionsBytes: Uint8Array;
  /** Becomes columns of the table. */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** Overrides the run's seed. */
  readonly seed?: number;
  /** Why the row could not be read. It then fails alone, and the stream goes on. */
  readonly error?: Error;
  /** Throws if the row is not meant for this model. It is called before the row is bought. */
  checkModel?(model: ModelSpec): void;
}

/** A row that is known by its id, and is read only if it is needed. */
export interface ListedRow {
  /** The id that `read()` will give. */
  readonly rowId: string;
  /** Changes whenever the row's content does, as an etag would. With it, resuming reads nothing. */
  readonly version?: string;
  /** Reads the row. */
  read(signal?: AbortSignal): Promise<SourceRow>;
  /** The shape of its actions, if that is cheaper than `read()`. Estimates use it. */
  actionsShape?(signal?: AbortSignal): Promise<readonly number[]>;
}

/** What a source is told when it is asked for its rows. */
export interface ListOptions {
  /** Aborts the listing. */
  readonly signal?: AbortSignal;
  /** The rows will be read, rather than only counted. A source that could read none may refuse. */
  readonly reading?: boolean;
  /** The model that the rows are for, when it is known. */
  readonly model?: ModelSpec;
  /** Takes what the user should hear about. */
  readonly onWarning?: (message: string) => void;
}

/** What any stream or iterable of rows may offer besides. */
export interface SourceExtras {
  /** How many rows there are, for estimates and progress. */
  readonly rowsHint?: number;
  /**
   * Lists every row afresh, without touching the stream. Estimates, shards and
   * `predictMany(source, sink)` then read only the rows that they need.
   */
  list?(options?: ListOptions): Promise<readonly ListedRow[]>;
}

/** A stream of rows that can also list them. */
export interface Source extends ReadableStream<SourceRow> {
  /** Lists every row afresh, without touching the stream. */
  list(options?: ListOptions): Promise<readonly ListedRow[]>;
}

/** Anything that rows can come from. */
export type SourceLike =
  & (ReadableStream<SourceRow> | AsyncIterable<SourceRow> | Iterable<SourceRow>)
  & SourceExtras;

/** The rule for a {@linkcode SourceLike}. */
export const SOURCE_RULE: Rule = {
  expected: 'a stream or an iterable of rows, such as framesFromDir("episodes")',
  accepts: (source) =>
    typeof source === "object" && source !== null &&
    (Symbol.asyncIterator in source || Symbol.iterator in source),
};

const READ_AHEAD = 4;

/** A row that stands for one that could not be read. */
export function unreadableRow(rowId: string, cause: unknown): SourceRow {
  const error = toStorageError("read it", cause);
  return { rowId, frameBytes: new Uint8Array(), actionsBytes: new Uint8Array(), error };
}

/** Reads a row. A failure is given as the row's `error`; only an abort rejects. */
export async function readRow(listed: ListedRow, signal?: AbortSignal): Promise<SourceRow> {
  try {
    return await listed.read(signal);
  } catch (error) {
    signal?.throwIfAborted();
    return unreadableRow(listed.rowId, error);
  }
}

/** Presents a row that is in hand as a listed one. */
export function asListed(row: SourceRow): ListedRow {
  return { rowId: row?.rowId, read: () => Promise.resolve(row) };
}

/** Lists a source, or gives `undefined` for one that can only be read through. */
export async function listSource(
  source: SourceLike,
  options: ListOptions,
): Promise<readonly ListedRow[] | undefined> {
  if (Array.isArray(source)) return source.map(asListed);
  if (typeof source.list !== "function") return undefined;
  try {
    return Array.from(await source.list(options));
  } catch (error) {
    options.signal?.throwIfAborted();
    throw toStorageError("list the source", error);
  }
}

/**
 * Makes a source from a function that lists rows. The stream does nothing until it is read, and
 * then reads a few rows ahead, in order.
 */
export function createSource(
  list: (options: ListOptions) => Promise<readonly ListedRow[]>,
): Source {
  checkArgument("create a source", "list", list, is.callable);
  const listRows = (options: ListOptions = {}): Promise<readonly ListedRow[]> =>
    list({ ...options, onWarning: options.onWarning ?? warn });

  const stream = streamFrom(async function* (signal) {
    const ahead: Promise<SourceRow>[] = [];
    for (const listed of await listRows({ signal, reading: true })) {
      ahead.push(readRow(listed, signal).catch((reason) => unreadableRow(listed.rowId, reason)));
      if (ahead.length === READ_AHEAD) yield await (ahead.shift() as Promise<SourceRow>);
    }
    yield* ahead;
  });
  return Object.assign(stream, { list: listRows });
}

/** How a message starts when it is about one row. */
export function rowLabel(rowId: string): string {
  return `Row ${describe(rowId)}: `;
}
