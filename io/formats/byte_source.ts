import { concat } from "../../src/base/bytes.ts";
import { Cache } from "../../src/base/cache.ts";
import { MIB } from "../../src/base/limits.ts";

const BLOCK_BYTES = MIB;
const BLOCKS_KEPT = 4;

/** A file's name, its size in bytes, and a version that changes whenever its content does. */
export interface FileInfo {
  readonly key: string;
  readonly size: number;
  readonly version: string;
}

/** A file that can be read by range. The formats need to know nothing else about storage. */
export interface ByteSource {
  readonly file: FileInfo;
  /** Reads the bytes from `start` up to `end`, or up to the end of the file. */
  read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array>;
}

/** Presents a file that has been read whole as a {@linkcode ByteSource}. */
export function inMemory(key: string, bytes: Uint8Array): ByteSource {
  return {
    file: { key, size: bytes.length, version: "" },
    read: (start, end) => Promise.resolve(bytes.subarray(start, end)),
  };
}

/** Reads a file in blocks and keeps the last few, so that nearby reads share a request. */
export function inBlocks(source: ByteSource): ByteSource {
  const blocks = new Cache<number, Promise<Uint8Array>>(BLOCKS_KEPT);
  async function read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const pieces: Uint8Array[] = [];
    for (
      let at = start - start % BLOCK_BYTES;
      at < Math.min(end, source.file.size);
      at += BLOCK_BYTES
    ) {
      const block = await blocks.getOrCreate(at, () => source.read(at, at + BLOCK_BYTES, signal));
      pieces.push(block.subarray(Math.max(0, start - at), end - at));
    }
    return pieces.length === 1 ? pieces[0] : concat(pieces);
  }
  return { file: source.file, read };
}
