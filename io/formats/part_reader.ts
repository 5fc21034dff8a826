// What the readers of a part of some compressed data have in common.
import type { ByteSource } from "./byte_source.ts";
import { READ_AHEAD_BYTES, ReadBuffer } from "./read_buffer.ts";

/** Data that lies in a file from `start` up to `end`, and has `size` bytes once decompressed. */
export interface StoredData {
  readonly file: ByteSource;
  readonly start: number;
  readonly end: number;
  readonly size: number;
}

/** Reads ranges of some data, counted in decompressed bytes. */
export interface PartReader {
  /** Whether it has had to read the same data many times over. */
  readonly isWasteful?: boolean;
  /** Resolves to `undefined` if the range cannot be decompressed by itself. Calls must not overlap. */
  read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array | undefined>;
}

/** Reads data as it is stored. It reads ahead, except for a range that lies before the last one. */
export class UncompressedReader implements PartReader {
  readonly #data: StoredData;
  readonly #buffer: ReadBuffer;

  constructor(data: StoredData) {
    this.#data = data;
    this.#buffer = new ReadBuffer(data.file, data.end);
  }

  read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const [from, to] = [this.#data.start + start, this.#data.start + end];
    return from < this.#buffer.start
      ? this.#data.file.read(from, to, signal)
      : this.#buffer.read(from, to, READ_AHEAD_BYTES, signal);
  }
}
