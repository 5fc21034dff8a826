// The one parquet reader. Import this file lazily, because its libraries are slow to load.
import {
  type ColumnChunk,
  type Compressors,
  type FileMetaData,
  parquetMetadataAsync,
  parquetSchema,
  type SchemaTree,
} from "hyparquet";
import { Cache } from "../../src/base/cache.ts";
import { DreamError, InputValidationError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { describeContent } from "../../src/media/sniff.ts";
import type { ByteSource, FileInfo } from "./byte_source.ts";
import { MAX_PATH_LENGTH, pathIn } from "./input_cell.ts";
import { checkOnlyColumn, type InputTable, type RowRange } from "./input_table.ts";
import { type LeafData, toTensor, toValues } from "./parquet_cells.ts";
import { ChunkReader, type GroupRows } from "./parquet_chunk.ts";
import { createDecoder, type FileDecoding, loadDecompressors } from "./parquet_decoder.ts";
import { declaredShape, isHeavy, parseFeatures } from "./parquet_features.ts";
import { idReaderFor } from "./parquet_ids.ts";
import { checkChunkSize } from "./parquet_limit.ts";
import { readColumnNotes } from "./parquet_notes.ts";
import type { Decoder } from "./parquet_page.ts";
import { readTensorLayouts } from "./parquet_tensors.ts";
import { shapeOfLayout, type TensorLayout } from "./tensor.ts";

/** A file's footer, and what had to be loaded because of it. */
interface Footer {
  readonly metadata: FileMetaData;
  readonly tensors: ReadonlyMap<string, TensorLayout>;
  readonly compressors: Compressors;
}

interface RowGroup {
  readonly firstRow: number;
  readonly rowCount: number;
  readonly chunks: readonly ColumnChunk[];
}

/** The column readers of the row groups that were used last. Files can share one cache. */
export type GroupCache = Cache<RowGroup, Map<string, ChunkReader[]>>;

const FOOTER_BYTES = 64 * 1024;
const SCANS_AT_ONCE = 4;

/**
 * Makes a {@linkcode GroupCache}. It holds two groups, because rows that are read at the same time
 * may lie in neighbouring groups.
 */
export function createGroupCache(): GroupCache {
  return new Cache(2);
}

/** A parquet file. It is read a page at a time, so memory does not grow with its row groups. */
export class ParquetFile implements InputTable {
  readonly file: FileInfo;
  readonly schema: SchemaTree;
  readonly rowCount: number = 0;
  readonly blankRows: ReadonlySet<number> = new Set();
  readonly brokenRows: ReadonlyMap<number, InputValidationError> = new Map();
  readonly columns: readonly string[];
  readonly warnings: readonly string[] = [];
  readonly #source: ByteSource;
  readonly #metadata: FileMetaData;
  readonly #cache: GroupCache;
  readonly #groups: RowGroup[] = [];
  readonly #features: Record<string, unknown>;
  readonly #tensors: ReadonlyMap<string, TensorLayout>;
  readonly #decoding: FileDecoding;

  /** Reads the footer of a file. */
  static async open(
    source: ByteSource,
    { cache, signal }: { readonly cache?: GroupCache; readonly signal?: AbortSignal } = {},
  ): Promise<ParquetFile> {
    const { key, size } = source.file;
    async function slice(start: number, end: number = size): Promise<ArrayBuffer> {
      checkChunkSize(key, end - start);
      return new Uint8Array(await source.read(start, end, signal)).buffer;
    }
    try {
      const options = { initialFetchSize: FOOTER_BYTES, geoparquet: false };
      const metadata = await parquetMetadataAsync({ byteLength: size, slice }, options);
      const tensors = await readTensorLayouts(metadata);
      const compressors = await loadDecompressors(metadata);
      return new ParquetFile(
        source,
        { metadata, tensors, compressors },
        cache ?? createGroupCache(),
      );
    } catch (cause) {
      signal?.throwIfAborted();
      if (cause instanceof DreamError) throw cause;
      const content = describeContent(await source.read(0, 64, signal));
      const problem = content === "a parquet file" ? "cut short or damaged" : content;
      throw unreadableError(key, new Error(`it is ${problem}`));
    }
  }

  private constructor(source: ByteSource, footer: Footer, cache: GroupCache) {
    const { metadata, tensors, compressors } = footer;
    this.file = source.file;
    this.schema = parquetSchema(metadata);
    this.columns = this.schema.children.map(({ element }) => element.name);
    this.#source = source;
    this.#metadata = metadata;
    this.#features = parseFeatures(metadata);
    this.#tensors = tensors;
    this.#decoding = { key: source.file.key, schema: this.schema, compressors };
    this.#cache = cache;
    for (const { num_rows, columns: chunks } of metadata.row_groups) {
      const rowCount = Number(num_rows);
      if (rowCount > 0) this.#groups.push({ firstRow: this.rowCount, rowCount, chunks });
      this.rowCount += Math.max(0, rowCount);
    }
  }

  get heavyColumns(): string[] {
    const [metadata, features] = [this.#metadata, this.#features];
    return this.columns.filter((name) => isHeavy(metadata, this.#node(name), features[name]));
  }

  get columnNotes(): Map<string, string> {
    return readColumnNotes(this.#metadata);
  }

  check(columns: readonly string[], signal?: AbortSignal): Promise<void> {
    return this.#explainErrors(async () => {
      for (const chunk of this.#groups.flatMap((group) => chunksOf(group, columns))) {
        const reader = this.#createReader(chunk);
        const size = chunk.meta_data?.total_uncompressed_size ?? 0;
        if (size > LIMITS.parquetChunkBytes) await reader.checkSize(signal);
      }
    }, signal);
  }

  readRows(columns: readonly string[], range: RowRange = {}): Promise<Record<string, unknown>[]> {
    const { start = 0, end = this.rowCount, signal } = range;
    const names = this.columns.filter((name) => columns.includes(name));
    return this.#explainErrors(async () => {
      const rows: Record<string, unknown>[] = [];
      for (const group of this.#groups) {
        const from = Math.max(start - group.firstRow, 0);
        const to = Math.min(end - group.firstRow, group.rowCount);
        if (from >= to) continue;
        const readCells = async (name: string): Promise<unknown[]> =>
          toValues(this.#node(name), await this.#readColumn(group, name, { from, to, signal }));
        const cells = await Promise.all(names.map(readCells));
        for (let row = 0; row < to - from; row++) {
          rows.push(toObject(names, (column) => cells[column][row]));
        }
      }
      return rows;
    }, signal);
  }

  readInput(row: number, column: string, signal?: AbortSignal): Promise<unknown> {
    const group = this.#groups.findLast(({ firstRow }) => firstRow <= row) as RowGroup;
    const from = row - group.firstRow;
    return this.#explainErrors(async () => {
      const leaves = await this.#readColumn(group, column, { from, to: from + 1, signal });
      const [tensor, layout] = [toTensor(leaves), this.#tensors.get(column)];
      if (!tensor) return toValues(this.#node(column), leaves)[0];
      return layout ? { data: tensor, ...layout } : tensor;
    }, signal);
  }

  async scanIds(column: string, signal?: AbortSignal): Promise<unknown[]> {
    checkOnlyColumn(this.file.key, this.columns, column);
    const node = this.#node(column);
    const { adapt, toId } = idReaderFor(node.element);
    const readersIn = (group: RowGroup): ChunkReader[] =>
      chunksOf(group, [column]).map((chunk) => this.#createReader(chunk, adapt));
    return (await this.#scan(node, readersIn, signal)).map((cell) =>
      cell === null ? null : toId(cell)
    );
  }

  async scanPaths(column: string, signal?: AbortSignal): Promise<unknown[]> {
    checkOnlyColumn(this.file.key, this.columns, column);
    const node = this.#node(column);
    const { converted_type, logical_type } = node.element;
    const isText = converted_type === "UTF8" || logical_type?.type === "STRING";
    const path = node.children.find((child) => child.element.name === "path");
    if (!isText && !path) return [];
    const readersIn = (group: RowGroup): ChunkReader[] =>
      pathChunksOf(group, column).map((chunk) => this.#createReader(chunk));
    const cells = await this.#scan(path ? { ...node, children: [path] } : node, readersIn, signal);
    return cells.map(pathIn);
  }

  holdsLists(column: string): boolean {
    const { element, children } = this.#node(column);
    return [element, children[0]?.element].some((each) => each?.repetition_type === "REPEATED");
  }

  declaredShape(column: string): readonly number[] | undefined {
    const layout = this.#tensors.get(column);
    return layout ? shapeOfLayout(layout) : declaredShape(this.#features[column]);
  }

  /** Reads a whole column, several groups at a time and without the cache. */
  #scan(
    node: SchemaTree,
    readersIn: (group: RowGroup) => ChunkReader[],
    signal?: AbortSignal,
  ): Promise<unknown[]> {
    const scanGroup = async (group: RowGroup): Promise<unknown[]> => {
      const readers = readersIn(group);
      if (readers.length === 0) return new Array(group.rowCount).fill(null);
      return toValues(node, await readLeaves(readers, { from: 0, to: group.rowCount, signal }));
    };
    const scanAll = (): Promise<unknown[][]> => mapPooled(this.#groups, SCANS_AT_ONCE, scanGroup);
    return this.#explainErrors(async () => (await scanAll()).flat(), signal);
  }

  #node(column: string): SchemaTree {
    return this.schema.children[this.columns.indexOf(column)];
  }

  /** Reads some rows of a column, through the cached readers of their group. */
  #readColumn(group: RowGroup, column: string, rows: GroupRows): Promise<LeafData[]> {
    const byColumn = this.#cache.getOrCreate(group, () => new Map());
    const readers = byColumn.get(column) ??
      chunksOf(group, [column]).map((chunk) => this.#createReader(chunk));
    byColumn.set(column, readers);
    return readLeaves(readers, rows);
  }

  #createReader(chunk: ColumnChunk, adapt?: (decoder: Decoder) => Decoder): ChunkReader {
    if (!chunk.meta_data || chunk.file_path) throw new Error("its data is encrypted or external");
    const decoder = createDecoder(chunk.meta_data, this.#decoding);
    return new ChunkReader(this.#source, chunk, adapt?.(decoder) ?? decoder);
  }

  async #explainErrors<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      return await task();
    } catch (cause) {
      signal?.throwIfAborted();
      throw cause instanceof DreamError ? cause : unreadableError(this.file.key, cause);
    }
  }
}

// This is several times as fast as `Object.fromEntries`, which matters for a million rows.
function toObject(names: string[], valueAt: (index: number) => unknown): Record<string, unknown> {
  let object: Record<string, unknown> = {};
  for (const [index, name] of names.entries()) {
    // An assignment to `__proto__` would set the prototype.
    if (name === "__proto__") object = { ...object, [name]: valueAt(index) };
    else object[name] = valueAt(index);
  }
  return object;
}

function unreadableError(key: string, cause: unknown): InputValidationError {
  return new InputValidationError(
    `Cannot read ${describe(key)} as parquet: ${messageOf(cause)}. Copy or write it again`,
    { cause },
  );
}

function chunksOf({ chunks }: RowGroup, columns: readonly string[]): ColumnChunk[] {
  return chunks.filter(({ meta_data }) => columns.includes(meta_data?.path_in_schema[0] as string));
}

/** Returns the chunks that may hold the paths in a column of text or of `Image`s. */
function pathChunksOf(group: RowGroup, column: string): ColumnChunk[] {
  const chunks = chunksOf(group, [column]);
  const field = (name: string): ColumnChunk | undefined =>
    chunks.find(({ meta_data }) => meta_data?.path_in_schema[1] === name);
  // An `Image` is a struct of `bytes` and `path`. The path is used only if the bytes are null.
  if (field("bytes")?.meta_data?.statistics?.null_count === 0n) return [];
  const chunk = field("path") ?? chunks[0];
  // Text that is longer than any path is base64 or JSON, and may be most of the file.
  const bytesPerRow = Number(chunk.meta_data?.total_uncompressed_size) / group.rowCount;
  return bytesPerRow > MAX_PATH_LENGTH ? [] : [chunk];
}

function readLeaves(readers: readonly ChunkReader[], rows: GroupRows): Promise<LeafData[]> {
  return Promise.all(
    readers.map(async (reader) => ({ decoder: reader.decoder, slices: await reader.read(rows) })),
  );
}
