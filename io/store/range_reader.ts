import { MIB } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe } from "../../src/base/text.ts";
import type { ByteSource } from "../formats/byte_source.ts";
import { LostRaceError, type ReadableStore, type StoredFile } from "./store.ts";

// A long range is read in pieces, because each request has a timeout and starts over if it fails.
const PIECE_BYTES = 8 * MIB;
const PIECES_AT_ONCE = 3;

/** Reads ranges of one listed file, and refuses to mix the bytes of two versions of it. */
export class RangeReader implements ByteSource {
  readonly file: StoredFile;
  readonly #store: ReadableStore;
  #version: string | undefined;

  constructor(store: ReadableStore, file: StoredFile) {
    this.#store = store;
    this.file = file;
  }

  /** Reads the bytes from `start` up to `end`, or up to the end of the file. */
  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const length = Math.min(end, this.file.size) - start;
    if (!(length > 0)) return new Uint8Array();
    if (length <= PIECE_BYTES) return await this.#readPiece(start, length, signal);

    const bytes = new Uint8Array(length);
    const pieceCount = Math.ceil(length / PIECE_BYTES);
    const offsets = Array.from({ length: pieceCount }, (_, index) => index * PIECE_BYTES);
    await mapPooled(offsets, PIECES_AT_ONCE, async (at) => {
      bytes.set(await this.#readPiece(start + at, Math.min(PIECE_BYTES, length - at), signal), at);
    });
    return bytes;
  }

  async #readPiece(start: number, length: number, signal?: AbortSignal): Promise<Uint8Array> {
    const range = { start, end: start + length };
    const found = await this.#store.get(this.file.key, { range, signal });
    this.#version ??= found?.version;
    if (found && found.version === this.#version && found.bytes.length === length) {
      return found.bytes;
    }
    throw new LostRaceError(
      `Cannot read ${describe(this.file.key)}: it has changed since it was listed. Run it again`,
    );
  }
}
