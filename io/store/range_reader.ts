import type { AsyncBuffer } from "hyparquet";
import { InputValidationError, StorageError } from "../../src/base/errors.ts";
import { LIMITS, MIB } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, formatBytes } from "../../src/base/text.ts";
import type { ReadableStore, StoredFile } from "./store.ts";

// A request has one timeout, and starts over if it fails, so a long range is read in pieces.
const PIECE_BYTES = 8 * MIB;
const PIECES_AT_ONCE = 3;

/** Throws if a part of a parquet file is too large to hold. */
export function checkChunkSize(name: string, size: number): void {
  if (size <= LIMITS.parquetChunkBytes) return;
  throw new InputValidationError(
    `Cannot read ${describe(name)}: ${formatBytes(size)} of it must be held at once, which is ` +
      `over the limit of ${formatBytes(LIMITS.parquetChunkBytes)}. ` +
      "Write it again with smaller row groups, such as row_group_size=100",
  );
}

/** Reads ranges of one listed file, and refuses to mix the bytes of two versions of it. */
export class RangeReader {
  readonly file: StoredFile;
  readonly #store: ReadableStore;
  #version: string | undefined;

  constructor(store: ReadableStore, file: StoredFile) {
    this.#store = store;
    this.file = file;
  }

  /** The bytes from `start` up to `end`, or to the end of the file. */
  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const length = Math.min(end, this.file.size) - start;
    if (!(length > 0)) return new Uint8Array();
    checkChunkSize(this.file.key, length);
    if (length <= PIECE_BYTES) return await this.#readPiece(start, length, signal);

    const bytes = new Uint8Array(length);
    const offsets = Array.from(
      { length: Math.ceil(length / PIECE_BYTES) },
      (_, i) => i * PIECE_BYTES,
    );
    await mapPooled(offsets, PIECES_AT_ONCE, async (at) => {
      bytes.set(await this.#readPiece(start + at, Math.min(PIECE_BYTES, length - at), signal), at);
    });
    return bytes;
  }

  /** The file as hyparquet takes it. */
  asyncBuffer(signal?: AbortSignal): AsyncBuffer {
    return {
      byteLength: this.file.size,
      slice: async (start, end = this.file.size) => {
        const bytes = await this.read(start, end, signal);
        const isWhole = bytes.length === bytes.buffer.byteLength;
        return (isWhole ? bytes : new Uint8Array(bytes)).buffer as ArrayBuffer;
      },
    };
  }

  async #readPiece(start: number, length: number, signal?: AbortSignal): Promise<Uint8Array> {
    const range = { start, end: start + length };
    const found = await this.#store.get(this.file.key, { range, signal });
    this.#version ??= found?.version;
    if (found && found.version === this.#version && found.bytes.length === length) {
      return found.bytes;
    }
    throw new StorageError(
      `Cannot read ${describe(this.file.key)}: it has changed since it was listed. Run it again`,
    );
  }
}
