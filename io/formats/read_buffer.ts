import { concat } from "../../src/base/bytes.ts";
import { MIB } from "../../src/base/limits.ts";
import type { ByteSource } from "./byte_source.ts";

/** How much to ask for at once when a file is read in order. */
export const READ_AHEAD_BYTES = 4 * MIB;

/** Keeps the block of a file that was read last, so that small reads in order share a request. */
export class ReadBuffer {
  readonly #file: ByteSource;
  readonly #end: number;
  #block: { start: number; bytes: Uint8Array } = { start: 0, bytes: new Uint8Array() };

  /** It never reads ahead past `end`. */
  constructor(file: ByteSource, end: number) {
    this.#file = file;
    this.#end = end;
  }

  /** The offset of the block in the file. */
  get start(): number {
    return this.#block.start;
  }

  /** Reads a range. If it is not all in the block, it reads a new one of at least `ahead` bytes. */
  async read(start: number, end: number, ahead: number, signal?: AbortSignal): Promise<Uint8Array> {
    const { start: from, bytes } = this.#block;
    if (start >= from && end <= from + bytes.length) {
      return bytes.subarray(start - from, end - from);
    }
    const until = Math.min(Math.max(end, start + ahead), this.#end);
    // Reusing buffered bytes means copying the range, which takes too much memory if it is large.
    const buffered = start >= from && end - start <= READ_AHEAD_BYTES
      ? bytes.subarray(start - from)
      : undefined;
    const more = await this.#file.read(start + (buffered?.length ?? 0), until, signal);
    this.#block = { start, bytes: buffered?.length ? concat([buffered, more]) : more };
    if (this.#block.bytes.length < end - start) throw new Error("the file is cut short");
    return this.#block.bytes.subarray(0, end - start);
  }
}
