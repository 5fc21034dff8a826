import type { ModelSpec } from "../api/model_spec.ts";
import type { Rule } from "../base/arguments.ts";
import { encodeText } from "../base/bytes.ts";
import { toStorageError } from "../base/errors.ts";
import { crc32 } from "../media/deflate.ts";

/** The input of one rollout. */
export interface SourceRow {
  /** Must be unique within the source and the same on every run, because resuming relies on it. */
  readonly rowId: string;
  /** A PNG or JPEG file. */
  readonly frameBytes: Uint8Array;
  /** A `.npy` file. */
  readonly actionsBytes: Uint8Array;
  /** Fields that become columns of the table. */
  readonly metadata?: Readonly<Record<string, unknown>>;
  /** Overrides the run's seed. */
  readonly seed?: number;
  /** Why the row could not be read. It then fails alone, and the stream goes on. */
  readonly error?: Error;
  /**
   * Set by a source that lists its rows, so that a later run need not read this row again. Pass it
   * on as it is. It is ignored if a stage has changed the row's id, bytes or seed.
   */
  readonly sourceVersion?: string;
  /** Throws if the row is not meant for this model. It is called before the row is bought. */
  checkModel?(model: ModelSpec): void;
  /**
   * Returns more metadata, given the `.npy` file that is really sent. So that metadata stays true
   * if a stage changes the actions.
   */
  describeActions?(actionsBytes: Uint8Array): Readonly<Record<string, unknown>>;
}

/** A row that is known by its id, and is read only if it is needed. */
export interface ListedRow {
  /** The id of the row that `read()` returns. */
  readonly rowId: string;
  /** Changes whenever the row's content does, like an etag. With it, a saved row is not read. */
  readonly version?: string;
  /** Reads the row. */
  read(signal?: AbortSignal): Promise<SourceRow>;
  /**
   * Reads only the shape of the actions. Estimates use it, if it is there, in place of `read()`.
   */
  actionsShape?(signal?: AbortSignal): Promise<readonly number[]>;
}

/** What a source is told when it is asked for its rows. */
export interface ListOptions {
  /** Aborts the listing. */
  readonly signal?: AbortSignal;
  /** The rows will be read and not only counted, so a source that cannot read may throw now. */
  readonly reading?: boolean;
  /** The model that the rows are for, when it is known. */
  readonly model?: ModelSpec;
  /** Called with each warning for the user. */
  readonly onWarning?: (message: string) => void;
}

/** What a source is told when it is asked to list from a cursor. */
export interface ListFromOptions extends ListOptions {
  /** The cursor of a page from an earlier listing. Without it, the listing begins at the start. */
  readonly cursor?: string;
  /** Runs one request of the listing, and runs it again for as long as the source is away. */
  readonly waitOut?: <T>(request: () => Promise<T>) => Promise<T>;
}

/** One page of a listing that can go on from a cursor. */
export interface ListedPage {
  /** The rows. No id among them is in another page. */
  readonly rows: readonly ListedRow[];
  /** Where a later listing goes on after this page. Only the last page has none. */
  readonly cursor?: string;
}

/** The optional members that let a run count and skip the rows of a stream or an iterable. */
export interface SourceExtras {
  /** About how many rows there are. Progress and estimates use it while the count is not known. */
  rowsHint?: number;
  /**
   * Lists every row afresh, without touching the stream. Runs and estimates then read only the rows
   * that they need.
   */
  list?(options?: ListOptions): Promise<readonly ListedRow[]>;
  /**
   * Lists the same rows a page at a time. A run prefers this to `list`: it starts buying after the
   * first page, and asks for the next page only when it needs more rows.
   */
  listPages?(options?: ListOptions): AsyncIterable<readonly ListedRow[]>;
  /**
   * Lists the same rows in pages: first those after the cursor, and then those before it. A run
   * prefers this to the other two. It then keeps no ids of earlier pages, and the next run of a
   * large job starts where this one stopped.
   */
  listFrom?(options?: ListFromOptions): AsyncIterable<ListedPage>;
}

/** A stream of rows that can also list them. */
export interface Source extends ReadableStream<SourceRow> {
  /**
   * About how many rows there are. The progress uses it while the count is not known. Unless you
   * set it, it is the count of the last whole listing, and `undefined` before the first.
   */
  rowsHint?: number;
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

/** Makes a row that stands for one that could not be read. */
export function unreadableRow(rowId: string, cause: unknown): SourceRow {
  const error = toStorageError("read it", cause);
  return { rowId, frameBytes: new Uint8Array(), actionsBytes: new Uint8Array(), error };
}

/** Reads a row. If that fails, it resolves to a row whose `error` says why. */
export async function readRow(listed: ListedRow, signal?: AbortSignal): Promise<SourceRow> {
  try {
    return await listed.read(signal);
  } catch (error) {
    return unreadableRow(listed.rowId, error);
  }
}

/** Adds the version from the listing to a row that is about to travel through a stream. */
export function withVersion(row: SourceRow, version: string | undefined): SourceRow {
  return version && row ? { ...row, sourceVersion: `${checksumOf(row)}:${version}` } : row;
}

/** Presents a row that has been read as a listed row. It has a version only if it is unchanged. */
export function asListed(row: SourceRow): ListedRow {
  const [, checksum, version] = /^(\w+):(.+)/s.exec(row?.sourceVersion ?? "") ?? [];
  const isUnchanged = checksum !== undefined && checksum === checksumOf(row);
  const read = (): Promise<SourceRow> => Promise.resolve(row);
  return { rowId: row?.rowId, version: isUnchanged ? version : undefined, read };
}

/** A checksum of everything in a row that its video depends on. */
function checksumOf({ rowId, seed, frameBytes, actionsBytes }: SourceRow): string {
  const parts = [encodeText(`${seed} ${rowId}`), frameBytes, actionsBytes];
  return parts.map((part) => part instanceof Uint8Array ? crc32(part) : 0).join("_");
}
