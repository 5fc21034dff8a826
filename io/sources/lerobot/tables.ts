import type { AsyncBuffer, FileMetaData } from "hyparquet";
import { DreamError, InputValidationError } from "../../../src/base/errors.ts";
import { MIB } from "../../../src/base/limits.ts";
import { describe, messageOf } from "../../../src/base/text.ts";
import { RangeReader } from "../../store/range_reader.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import { loadCodecs } from "../../formats/parquet_codecs.ts";
import { Recent } from "../../../src/base/cache.ts";

/** A row of a parquet file. */
export type TableRow = Readonly<Record<string, unknown>>;

/** Which rows to read. */
export interface RowRange {
  readonly start?: number;
  readonly end?: number;
  readonly signal?: AbortSignal;
}

interface Opened {
  readonly metadata: FileMetaData;
  readonly columns: string[];
  /** All of a small file, which then costs one request. */
  readonly whole: ArrayBuffer | undefined;
}

const SMALL_FILE_BYTES = 4 * MIB;

/**
 * Reads some columns of a dataset's parquet files. A row group can hold hundreds of episodes and
 * must be decoded whole, so the last few are kept.
 */
export class TableReader {
  readonly #store: ReadableStore;
  readonly #columns: readonly string[];
  readonly #files = new Recent<StoredFile, Opened>(4);
  readonly #groups = new Recent<string, TableRow[]>(2);

  /** A column that a file lacks is left out of its rows. */
  constructor(store: ReadableStore, columns: readonly string[]) {
    this.#store = store;
    this.#columns = columns;
  }

  /** The rows from `start` up to `end`, or to the end of the file. */
  async read(stored: StoredFile, range: RowRange): Promise<TableRow[]> {
    const { start = 0, end = Infinity, signal } = range;
    const remote = new RangeReader(this.#store, stored).asyncBuffer(signal);
    const [{ parquetReadObjects }, compressors] = await Promise.all([
      import("hyparquet"),
      loadCodecs(),
    ]);
    try {
      const { metadata, columns, whole } = await this.#files.get(stored, () => this.#open(remote));
      const options = { file: whole ?? remote, metadata, columns, compressors };
      const pieces: TableRow[][] = [];
      let rowEnd = 0;
      for (const group of metadata.row_groups) {
        const rowStart = rowEnd;
        rowEnd += Number(group.num_rows);
        if (rowEnd <= start || rowStart >= end) continue;
        const rows = await this.#groups.get(
          `${rowStart}:${stored.key}`,
          () => parquetReadObjects({ ...options, rowStart, rowEnd }),
        );
        pieces.push(rows.slice(Math.max(0, start - rowStart), end - rowStart));
      }
      return pieces.flat();
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof DreamError) throw error;
      throw new InputValidationError(
        `Cannot read ${describe(stored.key)}: expected a whole parquet file (${messageOf(error)})` +
          '. Copy it again; in a git clone, run "git lfs pull"',
        { cause: error },
      );
    }
  }

  async #open(remote: AsyncBuffer): Promise<Opened> {
    const { parquetMetadataAsync, parquetSchema } = await import("hyparquet");
    const whole = remote.byteLength <= SMALL_FILE_BYTES ? await remote.slice(0) : undefined;
    const metadata = await parquetMetadataAsync(whole ?? remote);
    const names = parquetSchema(metadata).children.map(({ element }) => element.name);
    return { metadata, whole, columns: names.filter((name) => this.#columns.includes(name)) };
  }
}
