import { type ColumnChunk, type DecodedArray, readOffsetIndex } from "hyparquet";
import { parquetHeader } from "hyparquet/src/column.js";
import { isFlatColumn } from "hyparquet/src/schema.js";
import { concat, viewOf } from "../../src/base/bytes.ts";
import { Cache } from "../../src/base/cache.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { LIMITS, MIB } from "../../src/base/limits.ts";
import { Semaphore } from "../../src/base/sync.ts";
import { describe, formatBytes } from "../../src/base/text.ts";
import type { ByteSource } from "./byte_source.ts";
import {
  decodeDictionary,
  type Decoder,
  type LeafSlice,
  Page,
  type PageHeader,
} from "./parquet_page.ts";

/** Where a page is, and how many rows start before it. */
interface Mark {
  readonly offset: number;
  readonly firstRow: number;
}

/** A page's header, and the range of its data. */
interface Extent {
  readonly header: PageHeader;
  readonly start: number;
  readonly end: number;
}

/** The rows from `from` up to `to`, counted within a row group. */
export interface GroupRows {
  readonly from: number;
  readonly to: number;
  readonly signal?: AbortSignal;
}

const READ_AHEAD_BYTES = 4 * MIB;
// A header is tiny unless it has statistics, which old writers did not shorten.
const HEADER_BYTES = [16 * 1024, 16 * MIB];
// A decoded place takes its two levels and an index.
const BYTES_PER_PLACE = 6;
const PAGES_KEPT = 2;

/**
 * Reads one leaf column of one row group a page at a time, so that memory does not grow with the
 * group. A page index lets it jump; without one it walks, and remembers the way.
 */
export class ChunkReader {
  readonly decoder: Decoder;
  readonly #file: ByteSource;
  readonly #chunk: ColumnChunk;
  readonly #start: number;
  readonly #end: number;
  readonly #turns = new Semaphore(1);
  readonly #pages = new Cache<number, Promise<Page>>(PAGES_KEPT);
  #marks: Mark[] = [];
  #isIndexed = false;
  #dictionary: DecodedArray | undefined;
  #block: { start: number; bytes: Uint8Array } = { start: 0, bytes: new Uint8Array() };

  constructor(file: ByteSource, chunk: ColumnChunk, decoder: Decoder) {
    const { dictionary_page_offset, data_page_offset, total_compressed_size } = chunk.meta_data ??
      {};
    this.decoder = decoder;
    this.#file = file;
    this.#chunk = chunk;
    this.#start = Number(dictionary_page_offset || data_page_offset);
    this.#end = this.#start + Number(total_compressed_size);
  }

  /** Throws if its first page is too large, and reads no more than that page's header. */
  async checkSize(signal?: AbortSignal): Promise<void> {
    await this.#extentAt(this.#start, 0, signal);
  }

  /** Reads some rows, and returns one slice for each page that holds a part of them. */
  read({ from, to, signal }: GroupRows): Promise<LeafSlice[]> {
    return this.#turns.run(async () => {
      if (this.#marks.length === 0) await this.#open(signal);
      // Without a page index, the list in a page's last row may go on in the next page.
      const mayContinue = !this.#isIndexed && !isFlatColumn(this.decoder.schemaPath);
      const slices: LeafSlice[] = [];
      for (let index = await this.#find(from, signal);; index++) {
        const page = await this.#page(index, signal);
        const [{ firstRow }, next] = [this.#marks[index], this.#marks[index + 1]];
        slices.push(page.slice(from - firstRow, to - firstRow));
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
    // A small chunk comes in one request, and its index would be a second.
    const index = at && length && this.#end - this.#start > READ_AHEAD_BYTES
      ? await this.#file.read(Number(at), Number(at) + length, signal)
      : undefined;
    const { header, start, end } = await this.#extentAt(this.#start, READ_AHEAD_BYTES, signal);
    if (header.type === "DICTIONARY_PAGE") {
      this.#dictionary = decodeDictionary(
        await this.#bytes(start, end, 0, signal),
        header,
        this.decoder,
      );
    }
    this.#isIndexed = index !== undefined;
    this.#marks = index
      ? readOffsetIndex({ view: viewOf(index), offset: 0 }).page_locations.map((page) => (
        { offset: Number(page.offset), firstRow: Number(page.first_row_index) }
      ))
      : [{ offset: this.#dictionary ? end : this.#start, firstRow: 0 }];
  }

  /** The index of the page in which a row starts. */
  async #find(row: number, signal?: AbortSignal): Promise<number> {
    for (;;) {
      const index = this.#marks.findLastIndex(({ firstRow }) => firstRow <= row);
      if (index < this.#marks.length - 1) return index;
      const { offset, firstRow } = this.#marks[index];
      if (offset >= this.#end) throw new Error("a column has fewer rows than the footer says");
      // A header tells the rows of its page, unless they are lists in a page of version 1.
      const { header, end } = await this.#extentAt(offset, 0, signal);
      const isFlat = isFlatColumn(this.decoder.schemaPath);
      const rows = header.data_page_header_v2?.num_rows ??
        (isFlat ? header.data_page_header?.num_values : undefined);
      if (rows === undefined) await this.#page(index, signal);
      else this.#marks.push({ offset: end, firstRow: firstRow + rows });
    }
  }

  /** Decodes a page, and so learns where the next one is. */
  #page(index: number, signal?: AbortSignal): Promise<Page> {
    return this.#pages.get(index, () => this.#decodePage(index, signal));
  }

  async #decodePage(index: number, signal?: AbortSignal): Promise<Page> {
    const { offset, firstRow } = this.#marks[index];
    const { header, start, end } = await this.#extentAt(offset, READ_AHEAD_BYTES, signal);
    const bytes = await this.#bytes(start, end, READ_AHEAD_BYTES, signal);
    const page = new Page(bytes, header, this.decoder, this.#dictionary);
    const next = this.#marks[index + 1] ??= { offset: end, firstRow: firstRow + page.rowCount };
    if (next.firstRow !== firstRow + page.rowCount) {
      throw new Error("a page has other rows than its index or its header says");
    }
    return page;
  }

  async #extentAt(offset: number, ahead: number, signal?: AbortSignal): Promise<Extent> {
    for (const length of HEADER_BYTES) {
      const bytes = await this.#bytes(offset, Math.min(offset + length, this.#end), ahead, signal);
      const found = readHeader(bytes, offset + length >= this.#end);
      if (!found) continue;
      const { compressed_page_size: stored, uncompressed_page_size: size } = found.header;
      const { data_page_header: v1, data_page_header_v2: v2, dictionary_page_header } =
        found.header;
      const places = (v1 ?? v2 ?? dictionary_page_header)?.num_values ?? NaN;
      const start = offset + found.length;
      if (!(stored >= 0 && size >= 0 && places >= 0 && start + stored <= this.#end)) break;
      checkChunkSize(this.#file.file.key, Math.max(stored, size, places * BYTES_PER_PLACE));
      return { header: found.header, start, end: start + stored };
    }
    throw new Error("the header of a page is damaged");
  }

  /** Serves a range from the block that was read last, or reads a new one of at least `ahead`. */
  async #bytes(
    start: number,
    end: number,
    ahead: number,
    signal?: AbortSignal,
  ): Promise<Uint8Array> {
    const { start: from, bytes } = this.#block;
    if (start >= from && end <= from + bytes.length) {
      return bytes.subarray(start - from, end - from);
    }
    const until = Math.min(Math.max(end, start + ahead), this.#end);
    // Joining copies, which a large page has no room for.
    const held = start >= from && end - start <= READ_AHEAD_BYTES
      ? bytes.subarray(start - from)
      : undefined;
    const more = await this.#file.read(start + (held?.length ?? 0), until, signal);
    this.#block = { start, bytes: held?.length ? concat([held, more]) : more };
    if (this.#block.bytes.length < end - start) throw new Error("the file is cut short");
    return this.#block.bytes.subarray(0, end - start);
  }
}

/** Gives `undefined` if the header is damaged, or may go on past these bytes. */
function readHeader(
  bytes: Uint8Array,
  isAll: boolean,
): { header: PageHeader; length: number } | undefined {
  const reader = { view: viewOf(bytes), offset: 0 };
  try {
    const header = parquetHeader(reader);
    return isAll || reader.offset < bytes.length ? { header, length: reader.offset } : undefined;
  } catch {
    return undefined;
  }
}

/** Throws if a part of a parquet file is too large to hold. */
export function checkChunkSize(name: string, size: number): void {
  if (size <= LIMITS.parquetChunkBytes) return;
  throw new InputValidationError(
    `Cannot read ${describe(name)}: ${formatBytes(size)} of it must be held at once, which is ` +
      `over the limit of ${formatBytes(LIMITS.parquetChunkBytes)}. ` +
      "Write it again with smaller row groups, such as row_group_size=100",
  );
}
