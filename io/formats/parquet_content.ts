// Reads ranges of what a page decompresses to, without holding the page.
import { Gunzip } from "fflate/browser";
import { Decompress } from "fzstd";
import type { CompressionCodec } from "hyparquet";
import { decompressPage } from "hyparquet/src/datapage.js";
import { LIMITS } from "../../src/base/limits.ts";
import { checkChunkSize } from "./parquet_limit.ts";
import type { Decoder } from "./parquet_page.ts";
import { type PartReader, type StoredData, UncompressedReader } from "./part_reader.ts";
import { SnappyReader } from "./snappy_reader.ts";
import { StreamReader } from "./stream_reader.ts";

type Compression = Pick<Decoder, "codec" | "compressors">;

// The steps are so small that one of them cannot expand to more than about 8 MiB.
const READERS: Partial<Record<CompressionCodec, (data: StoredData) => PartReader>> = {
  UNCOMPRESSED: (data) => new UncompressedReader(data),
  SNAPPY: (data) => new SnappyReader(data),
  GZIP: (data) => new StreamReader(data, { Decompressor: Gunzip, stepBytes: 8192 }),
  ZSTD: (data) => new StreamReader(data, { Decompressor: Decompress, stepBytes: 256 }),
};

/** Whether a page with this compression can be read in parts. */
export function canReadInParts(codec: CompressionCodec): boolean {
  return codec in READERS;
}

/** The decompressed bytes of a page. They are held whole only if reading in parts does not work. */
export class PageContent {
  readonly #data: StoredData;
  readonly #compression: Compression;
  readonly #parts: PartReader | undefined;
  #whole: Uint8Array | undefined;

  constructor(data: StoredData, compression: Compression) {
    this.#data = data;
    this.#compression = compression;
    this.#parts = READERS[compression.codec]?.(data);
  }

  /** Reads the bytes from `start` up to `end`. Calls must not overlap. */
  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const { file, size } = this.#data;
    if (end > size) throw new Error("a value goes past the end of its page");
    checkChunkSize(file.file.key, end - start);
    const isBetterWhole = this.#parts?.isWasteful && size <= LIMITS.parquetChunkBytes;
    const part = this.#whole || isBetterWhole
      ? undefined
      : await this.#parts?.read(start, end, signal);
    return part ?? (this.#whole ??= await this.#readWhole(signal)).subarray(start, end);
  }

  async #readWhole(signal?: AbortSignal): Promise<Uint8Array> {
    const { file, start, end, size } = this.#data;
    const { codec, compressors } = this.#compression;
    checkChunkSize(file.file.key, Math.max(size, end - start));
    return decompressPage(await file.read(start, end, signal), size, codec, compressors);
  }
}
