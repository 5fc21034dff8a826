import { type ColumnChunk, readOffsetIndex } from "hyparquet";
import { parquetHeader } from "hyparquet/src/column.js";
import { isFlatColumn } from "hyparquet/src/schema.js";
import { viewOf } from "../../src/base/bytes.ts";
import { Cache } from "../../src/base/cache.ts";
import { MIB } from "../../src/base/limits.ts";
import { Semaphore } from "../../src/base/sync.ts";
import type { ByteSource } from "./byte_source.ts";
import { isLargePage, openLargeDictionary, openLargePage } from "./parquet_large_page.ts";
import { checkChunkSize } from "./parquet_limit.ts";
import {
  decodeDictionary,
  decodePage,
  type Decoder,
  entriesOf,
  type LeafSlice,
  type LocatedPage,
  type LookUp,
  type Page,
  type PageHeader,
} from "./parquet_page.ts";
import { READ_AHEAD_BYTES, ReadBuffer } from "./read_buffer.ts";

/** The offset of a page in the file, and the number of rows that start before the page. */
interface PageStart {
  readonly offset: number;
  readonly firstRow: number;
}

/** The rows from `from` up to `to`, counted within a row group. */
export interface GroupRows {
  readonly from: number;
  readonly to: number;
  readonly signal?: AbortSignal;
}

// The lengths to try when reading a header. Old writers put very long statistics in it.
const HEADER_BYTES = [16 * 1024, 16 * MIB];
// A decoded entry takes one byte for each of its two levels, and four for a dictionary index.
const BYTES_PER_ENTRY = 6;
const PAGES_KEPT = 2;

/**
 * Reads one leaf column of one row group a page at a time, so that memory does not grow with the
 * group. It finds pages through the file's page index. If there is none, it goes through the pages
 * in order and remembers where each one starts.
 */
export class ChunkReader {
  readonly decoder: Decoder;
  readonly #file: ByteSource;
  readonly #chunk: ColumnChunk;
  readonly #start: number;
  readonly #end: number;
  readonly #buffer: ReadBuffer;
  readonly #lock = new Semaphore(1);
  readonly #pages = new Cache<number, Promise<Page>>(PAGES_KEPT);
  #pageStarts: PageStart[] = [];
  #isIndexed = false;
  #dictionary: LookUp | undefined;

  constructor(file: ByteSource, chunk: ColumnChunk, decoder: Decoder) {
    const meta = chunk.meta_data;
    this.decoder = decoder;
    this.#file = file;
    this.#chunk = chunk;
    this.#start = Number(meta?.dictionary_page_offset || meta?.data_page_offset);
    this.#end = this.#start + Number(meta?.total_compressed_size);
    this.#buffer = new ReadBuffer(file, this.#end);
  }

  /** Throws if the first page is too large. It reads only that page's header. */
  async checkSize(signal?: AbortSignal): Promise<void> {
    await this.#locatePage(this.#start, 0, signal);
  }

  /** Reads some rows, and returns one slice for each page that holds a part of them. */
  read({ from, to, signal }: GroupRows): Promise<LeafSlice[]> {
    return this.#lock.run(async () => {
      if (this.#pageStarts.length === 0) await this.#open(signal);
      // Without a page index, the list in a page's last row may continue in the next page.
      const mayContinue = !this.#isIndexed && !isFlatColumn(this.decoder.schemaPath);
      const slices: LeafSlice[] = [];
      for (let index = await this.#findPage(from, signal);; index++) {
        const page = await this.#page(index, signal);
        const [{ firstRow }, next] = [this.#pageStarts[index], this.#pageStarts[index + 1]];
        slices.push(await page.slice(from - firstRow, to - firstRow, signal));
        const isLastPage = next.offset >= this.#end;
        if (next.firstRow > to || (next.firstRow === to && (isLastPage || !mayContinue))) {
          return slices;
        }
        if (isLastPage) throw new Error("a column has fewer rows than the footer says");
      }
    });
  }

  async #open(signal?: AbortSignal): Promise<void> {
    const { offset_index_offset: at, offset_index_length: length } = this.#chunk;
    // A small chunk is read in one request, so its index is not worth a second request.
    const index = at && length && this.#end - this.#start > READ_AHEAD_BYTES
      ? await this.#file.read(Number(at), Number(at) + length, signal)
      : undefined;
    const first = await this.#locatePage(this.#start, READ_AHEAD_BYTES, signal);
    const { header, start, end } = first;
    if (header.type === "DICTIONARY_PAGE") {
      this.#dictionary = isLargePage(header, this.decoder)
        ? openLargeDictionary(this.#file, first, this.decoder)
        : decodeDictionary(await this.#buffer.read(start, end, 0, signal), header, this.decoder);
    }
    this.#isIndexed = index !== undefined;
    this.#pageStarts = index
      ? readOffsetIndex({ view: viewOf(index), offset: 0 }).page_locations.map((page) => (
        { offset: Number(page.offset), firstRow: Number(page.first_row_index) }
      ))
      : [{ offset: this.#dictionary ? end : this.#start, firstRow: 0 }];
  }

  /** Resolves to the index of the page in which a row starts. */
  async #findPage(row: number, signal?: AbortSignal): Promise<number> {
    for (;;) {
      const index = this.#pageStarts.findLastIndex(({ firstRow }) => firstRow <= row);
      if (index < this.#pageStarts.length - 1) return index;
      const { offset, firstRow } = this.#pageStarts[index];
      if (offset >= this.#end) throw new Error("a column has fewer rows than the footer says");
      // The header has the page's row count, except for lists in a version 1 page.
      const { header, end } = await this.#locatePage(offset, 0, signal);
      const isFlat = isFlatColumn(this.decoder.schemaPath);
      const rows = header.data_page_header_v2?.num_rows ??
        (isFlat ? header.data_page_header?.num_values : undefined);
      if (rows === undefined) await this.#page(index, signal);
      else this.#pageStarts.push({ offset: end, firstRow: firstRow + rows });
    }
  }

  /** Resolves to a decoded page. Decoding a page also records where the next one starts. */
  #page(index: number, signal?: AbortSignal): Promise<Page> {
    return this.#pages.getOrCreate(index, () => this.#decodePage(index, signal));
  }

  async #decodePage(index: number, signal?: AbortSignal): Promise<Page> {
    const { offset, firstRow } = this.#pageStarts[index];
    const located = await this.#locatePage(offset, READ_AHEAD_BYTES, signal);
    const { header, start, end } = located;
    const readWhole = (): Promise<Uint8Array> =>
      this.#buffer.read(start, end, READ_AHEAD_BYTES, signal);
    const page = isLargePage(header, this.decoder)
      ? await openLargePage(this.#file, located, this.decoder, signal)
      : decodePage(await readWhole(), header, this.decoder, this.#dictionary);
    const nextRow = firstRow + page.rowCount;
    const next = this.#pageStarts[index + 1] ??= { offset: end, firstRow: nextRow };
    if (next.firstRow !== nextRow) {
      throw new Error("a page's row count differs from the one in its index or its header");
    }
    return page;
  }

  async #locatePage(offset: number, ahead: number, signal?: AbortSignal): Promise<LocatedPage> {
    for (const length of HEADER_BYTES) {
      const until = Math.min(offset + length, this.#end);
      const bytes = await this.#buffer.read(offset, until, ahead, signal);
      const reader = { view: viewOf(bytes), offset: 0 };
      const header = tryReadHeader(reader);
      // A header that uses all the bytes may be cut off, unless the chunk ends there.
      if (!header || (reader.offset >= bytes.length && until < this.#end)) continue;
      const { compressed_page_size: stored, uncompressed_page_size: size } = header;
      const entries = entriesOf(header);
      const start = offset + reader.offset;
      if (!(stored >= 0 && size >= 0 && entries >= 0 && start + stored <= this.#end)) break;
      // A large page is held one value at a time.
      const held = isLargePage(header, this.decoder) ? size / entries : Math.max(stored, size);
      checkChunkSize(this.#file.file.key, Math.max(held, entries * BYTES_PER_ENTRY));
      return { header, start, end: start + stored };
    }
    throw new Error("the header of a page is damaged");
  }
}

function tryReadHeader(reader: { view: DataView; offset: number }): PageHeader | undefined {
  try {
    return parquetHeader(reader);
  } catch {
    return undefined;
  }
}
