import { concat } from "../../src/base/bytes.ts";
import { Cache } from "../../src/base/cache.ts";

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

/** Reads a file in large blocks and keeps the last two, so that nearby reads share a request. */
export function inBlocks(source: ByteSource, blockBytes: number): ByteSource {
  const blocks = new Cache<number, Promise<Uint8Array>>(2);
  async function read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    const pieces: Uint8Array[] = [];
    for (
      let at = start - start % blockBytes;
      at < Math.min(end, source.file.size);
      at += blockBytes
    ) {
      const block = await blocks.getOrCreate(at, () => source.read(at, at + blockBytes, signal));
      pieces.push(block.subarray(Math.max(0, start - at), end - at));
    }
    return concat(pieces);
  }
  return { file: source.file, read };
}
