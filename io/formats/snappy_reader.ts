// No library streams raw snappy. But Google's encoder, which pyarrow uses, compresses each 64 KiB by
// itself. This file finds where those blocks start, and hyparquet decompresses those that are needed.
import { snappyUncompress } from "hyparquet/src/snappy.js";
import { concat } from "../../src/base/bytes.ts";
import { type PartReader, type StoredData, UncompressedReader } from "./part_reader.ts";

const BLOCK_BYTES = 64 * 1024;
// Snappy's own bound on what a block compresses to.
const MAX_STORED_BYTES = 32 + BLOCK_BYTES + Math.ceil(BLOCK_BYTES / 6);
// The data starts with its size, as a varint. hyparquet skips that number without reading it.
const MAX_SIZE_BYTES = 5;
const ANY_SIZE = Uint8Array.of(0);

/** Reads ranges of raw snappy data. It can go back to any block that it has passed. */
export class SnappyReader implements PartReader {
  readonly #data: StoredData;
  readonly #stored: UncompressedReader;
  /** Where each block starts in the stored data, as far as that is known. */
  readonly #starts: number[] = [];

  constructor(data: StoredData) {
    this.#data = data;
    this.#stored = new UncompressedReader(data);
  }

  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array | undefined> {
    if (start === end) return new Uint8Array();
    if (this.#starts.length === 0) {
      const head = await this.#stored.read(0, MAX_SIZE_BYTES, signal);
      this.#starts.push(head.findIndex((byte) => byte < 0x80) + 1);
    }
    const [first, last] = [Math.floor(start / BLOCK_BYTES), Math.ceil(end / BLOCK_BYTES)];
    for (let block = this.#starts.length - 1; block < first; block++) {
      if (!await this.#readBlocks(block, block + 1, signal)) return undefined;
    }
    const stored = await this.#readBlocks(first, last, signal);
    if (!stored) return undefined;
    const offset = first * BLOCK_BYTES;
    const bytes = new Uint8Array(Math.min(last * BLOCK_BYTES, this.#data.size) - offset);
    try {
      snappyUncompress(concat([ANY_SIZE, stored]), bytes);
    } catch {
      // A block refers to an earlier one, which the format allows, or it is damaged.
      return undefined;
    }
    return bytes.subarray(start - offset, end - offset);
  }

  /** Reads the stored blocks from `first` up to `last`, and records where each one ends. */
  async #readBlocks(
    first: number,
    last: number,
    signal?: AbortSignal,
  ): Promise<Uint8Array | undefined> {
    const [starts, { start, end, size }] = [this.#starts, this.#data];
    const from = starts[first];
    const to = starts[last] ?? Math.min(from + (last - first) * MAX_STORED_BYTES, end - start);
    const bytes = await this.#stored.read(from, to, signal);
    for (let block = starts.length - 1; block < last; block++) {
      const blockSize = Math.min(BLOCK_BYTES, size - block * BLOCK_BYTES);
      const length = measureBlock(bytes.subarray(starts[block] - from), blockSize);
      if (length === undefined) return undefined;
      starts.push(starts[block] + length);
    }
    return bytes.subarray(0, starts[last] - from);
  }
}

/** Returns how many bytes decompress to `size` bytes, or `undefined` if no element ends there. */
function measureBlock(bytes: Uint8Array, size: number): number | undefined {
  let at = 0;
  while (size > 0 && at < bytes.length) {
    const tag = bytes[at++];
    const kind = tag & 3;
    let length = (tag >> 2) + 1;
    if (kind === 0) {
      // A literal. A long one has its length in the next one to four bytes.
      const lengthBytes = length - 60;
      if (lengthBytes > 0) length = 1;
      for (let i = 0; i < lengthBytes; i++) length += bytes[at++] * 256 ** i;
      at += length;
    } else {
      // A copy, whose distance takes one, two or four more bytes.
      if (kind === 1) length = (tag >> 2 & 7) + 4;
      at += 1 << kind - 1;
    }
    size -= length;
  }
  return size === 0 && at <= bytes.length ? at : undefined;
}
