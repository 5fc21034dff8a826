import {
  type ColumnChunk,
  type Compressors,
  type FileMetaData,
  parquetMetadataAsync,
  parquetSchema,
  type SchemaTree,
} from "hyparquet";
import { DEFAULT_PARSERS } from "hyparquet/src/convert.js";
import { getTreePath } from "hyparquet/src/schema.js";
import { DreamError, InputValidationError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { describeContent } from "../../src/media/sniff.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import type { ReadableStore, StoredFile } from "../store/store.ts";
import { loadCodecs } from "./parquet_codecs.ts";
import { type LeafRuns, toTensor, toValue } from "./parquet_cells.ts";
import { ChunkReader } from "./parquet_chunk.ts";
import { declaredShape, isHeavy } from "./parquet_features.ts";
import type { InputTable } from "./input_table.ts";
import { RangeReader } from "../store/range_reader.ts";

/** A row group. */
interface Group {
  readonly firstRow: number;
  readonly rowCount: number;
  readonly chunks: readonly ColumnChunk[];
}

const FOOTER_BYTES = 64 * 1024;
const GROUPS_KEPT = 2;
const SCANS_AT_ONCE = 4;
const BUILT_IN_CODECS = ["UNCOMPRESSED", "SNAPPY"];

/** The readers of the row groups that were used last, in any file of a source. */
export class RecentGroups {
  readonly #groups = new Map<Group, Map<string, ChunkReader[]>>();

  /** The readers of a group's column. */
  get(group: Group, column: string, make: () => ChunkReader[]): ChunkReader[] {
    const columns = this.#groups.get(group) ?? new Map<string, ChunkReader[]>();
    this.#groups.delete(group);
    const [oldest] = this.#groups.set(group, columns).keys();
    if (this.#groups.size > GROUPS_KEPT) this.#groups.delete(oldest);
    const readers = columns.get(column) ?? make();
    columns.set(column, readers);
    return readers;
  }
}

function damaged({ key }: StoredFile, cause: unknown): DreamError {
  if (cause instanceof DreamError) return cause;
  return new InputValidationError(
    `Cannot read ${describe(key)} as parquet: ${messageOf(cause)}. Copy or write it again`,
    { cause },
  );
}

/** A parquet file that is read by range. */
export class ParquetTable implements InputTable {
  readonly file: StoredFile;
  readonly rowCount: number = 0;
  readonly columns: readonly string[];
  readonly heavyColumns: readonly string[];
  readonly #reader: RangeReader;
  readonly #metadata: FileMetaData;
  readonly #schema: SchemaTree;
  readonly #recent: RecentGroups;
  readonly #groups: Group[] = [];
  readonly #shapes = new Map<string, number[] | undefined>();
  #compressors: Compressors | undefined;

  /** Reads a file's footer. */
  static async open(
    store: ReadableStore,
    file: StoredFile,
    { recent, signal }: { readonly recent: RecentGroups; readonly signal?: AbortSignal },
  ): Promise<ParquetTable> {
    const reader = new RangeReader(store, file);
    try {
      const options = { initialFetchSize: FOOTER_BYTES, geoparquet: false };
      return new ParquetTable(
        reader,
        await parquetMetadataAsync(reader.asyncBuffer(signal), options),
        recent,
      );
    } catch (cause) {
      signal?.throwIfAborted();
      if (cause instanceof DreamError) throw cause;
      const content = describeContent(await reader.read(0, 64, signal));
      const isParquet = content === "a parquet file";
      throw damaged(file, new Error(isParquet ? "it is cut short or damaged" : `it is ${content}`));
    }
  }

  private constructor(reader: RangeReader, metadata: FileMetaData, recent: RecentGroups) {
    this.file = reader.file;
    this.#reader = reader;
    this.#metadata = metadata;
    this.#recent = recent;
    this.#schema = parquetSchema(metadata);
    const { children } = this.#schema;
    this.columns = children.map(({ element }) => element.name);
    this.heavyColumns = this.columns.filter((_, index) => isHeavy(metadata, children[index]));
    for (const { num_rows, columns: chunks } of metadata.row_groups) {
      const rowCount = Number(num_rows);
      if (rowCount > 0) this.#groups.push({ firstRow: this.rowCount, rowCount, chunks });
      this.rowCount += Math.max(0, rowCount);
    }
  }

  async check(columns: readonly string[], signal?: AbortSignal): Promise<void> {
    const chunks = this.#groups.flatMap((group) =>
      columns.flatMap((name) => chunksOf(group, name))
    );
    for (const chunk of chunks) {
      const { codec = "UNCOMPRESSED", total_uncompressed_size: size = 0 } = chunk.meta_data ?? {};
      if (!BUILT_IN_CODECS.includes(codec) && !(this.#compressors ??= await loadCodecs())[codec]) {
        throw new InputValidationError(
          `Cannot read ${
            describe(this.file.key)
          }: expected snappy, gzip, zstd or no compression, ` +
            `received ${codec}. Write it again with one of those`,
        );
      }
      if (size <= LIMITS.parquetChunkBytes) continue;
      await this.#guard(() => this.#readerOf(chunk).checkSize(signal), signal);
    }
  }

  scan(column: string, signal?: AbortSignal): Promise<unknown[]> {
    return this.#scan(column, (group) => chunksOf(group, column), signal);
  }

  async scanPaths(column: string, signal?: AbortSignal): Promise<unknown[]> {
    const { element, children } = this.#node(column);
    if (element.converted_type === "UTF8" || element.logical_type?.type === "STRING") {
      return await this.scan(column, signal);
    }
    const path = children.find((child) => child.element.name === "path");
    if (!path) return [];
    const leaf = (group: Group, name: string): ColumnChunk[] =>
      chunksOf(group, column).filter(({ meta_data }) => meta_data?.path_in_schema[1] === name);
    const isInline = (group: Group): boolean =>
      leaf(group, "bytes")[0]?.meta_data?.statistics?.null_count === 0n;
    const cells = await this.#scan(
      { ...this.#node(column), children: [path] },
      (group) => isInline(group) ? [] : leaf(group, "path"),
      signal,
    );
    return cells.map((cell) => Object(cell).path);
  }

  input(row: number, column: string, signal?: AbortSignal): Promise<unknown> {
    return this.#guard(async () => {
      const leaves = await this.#read(row, column, signal);
      return toTensor(leaves) ?? toValue(this.#node(column), leaves);
    }, signal);
  }

  others(
    row: number,
    except: readonly string[],
    signal?: AbortSignal,
  ): Promise<Record<string, unknown>> {
    const cells = this.columns.filter((name) => !except.includes(name)).map(async (
      name,
    ) => [name, toValue(this.#node(name), await this.#read(row, name, signal))]);
    return this.#guard(async () => Object.fromEntries(await Promise.all(cells)), signal);
  }

  declaredShape(column: string): readonly number[] | undefined {
    if (!this.#shapes.has(column)) this.#shapes.set(column, declaredShape(this.#metadata, column));
    return this.#shapes.get(column);
  }

  #scan(
    column: string | SchemaTree,
    chunksIn: (group: Group) => ColumnChunk[],
    signal?: AbortSignal,
  ): Promise<unknown[]> {
    const node = typeof column === "string" ? this.#node(column) : column;
    const scanGroup = async (group: Group): Promise<unknown[]> => {
      const readers = chunksIn(group).map((chunk) => this.#readerOf(chunk));
      const cells = new Array<unknown>(group.rowCount).fill(null);
      for (let row = 0; row < cells.length && readers.length > 0; row++) {
        cells[row] = toValue(node, await readLeaves(readers, row, signal));
      }
      return cells;
    };
    return this.#guard(
      async () => (await mapPooled(this.#groups, SCANS_AT_ONCE, scanGroup)).flat(),
      signal,
    );
  }

  #read(row: number, column: string, signal?: AbortSignal): Promise<LeafRuns[]> {
    const group = this.#groups.findLast(({ firstRow }) => firstRow <= row) as Group;
    const make = (): ChunkReader[] => chunksOf(group, column).map((chunk) => this.#readerOf(chunk));
    return readLeaves(this.#recent.get(group, column, make), row - group.firstRow, signal);
  }

  #node(column: string): SchemaTree {
    return this.#schema.children[this.columns.indexOf(column)];
  }

  #readerOf(chunk: ColumnChunk): ChunkReader {
    if (!chunk.meta_data || chunk.file_path) throw new Error("its data is encrypted or elsewhere");
    const { path_in_schema: pathInSchema, type, codec } = chunk.meta_data;
    const schemaPath = getTreePath(this.#schema, pathInSchema);
    return new ChunkReader(this.#reader, chunk, {
      pathInSchema,
      schemaPath,
      type,
      codec,
      element: schemaPath[schemaPath.length - 1].element,
      parsers: DEFAULT_PARSERS,
      compressors: this.#compressors,
      // Otherwise binary columns are decoded as text, which destroys images.
      utf8: false,
    });
  }

  async #guard<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      return await task();
    } catch (cause) {
      signal?.throwIfAborted();
      throw damaged(this.file, cause);
    }
  }
}

function chunksOf({ chunks }: Group, column: string): ColumnChunk[] {
  return chunks.filter(({ meta_data }) => meta_data?.path_in_schema[0] === column);
}

function readLeaves(
  readers: readonly ChunkReader[],
  row: number,
  signal?: AbortSignal,
): Promise<LeafRuns[]> {
  return Promise.all(
    readers.map(async (reader) => ({
      decoder: reader.decoder,
      runs: await reader.read(row, signal),
    })),
  );
}
