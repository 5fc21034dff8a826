// Reads the structure of a zip archive. Zip libraries for the Web skip the checksums, so they would
// accept a damaged array, and they cannot work on a part of a file.
import { decodeText, hasSignature, viewOf } from "../base/bytes.ts";

/** A file in a zip archive, as the archive's directory describes it. */
export interface ZipEntry {
  readonly name: string;
  readonly method: number;
  readonly checksum: number;
  /** Where its local header starts in the archive. Its data follows that header. */
  readonly offset: number;
  readonly storedSize: number;
  /** The size after decompression. */
  readonly size: number;
}

/** What follows the offset of an entry. */
export interface ZipData {
  /** As much of the stored data as was given. */
  readonly stored: Uint8Array;
  /** The size after decompression. */
  readonly size: number;
}

const END_BYTES = 22;
const MAX_COMMENT_BYTES = 0xffff;

/**
 * Reads the directory from the last bytes of an archive, which begin at `tailOffset`. It finds no
 * entries if the directory begins before that.
 */
export function readZipDirectory(tail: Uint8Array, tailOffset: number = 0): ZipEntry[] {
  const view = viewOf(tail);
  let end = tail.length - END_BYTES;
  const earliest = Math.max(0, end - MAX_COMMENT_BYTES);
  while (!hasSignature(tail, "PK\x05\x06", end)) {
    if (--end < earliest) throw new Error("it has no directory");
  }
  const entries: ZipEntry[] = [];
  let at = view.getUint32(end + 16, true) - tailOffset;
  const uint16 = (offset: number): number => view.getUint16(at + offset, true);
  const uint32 = (offset: number): number => view.getUint32(at + offset, true);
  while (hasSignature(tail, "PK\x01\x02", at)) {
    const nameEnd = at + 46 + uint16(28);
    entries.push({
      name: decodeText(tail.subarray(at + 46, nameEnd)),
      method: uint16(10),
      checksum: uint32(16),
      offset: uint32(42),
      storedSize: uint32(20),
      size: uint32(24),
    });
    at = nameEnd + uint16(30) + uint16(32);
  }
  return entries;
}

/** Finds the data of an entry, in bytes that begin with its local header. */
export function readZipData(bytes: Uint8Array, entry: ZipEntry): ZipData {
  const view = viewOf(bytes);
  // The local header also holds the size, unless every bit of that field is set. The two sizes may
  // disagree, so the larger one is used.
  const localSize = view.getUint32(22, true) % 0xffffffff;
  const start = 30 + view.getUint16(26, true) + view.getUint16(28, true);
  return {
    stored: bytes.subarray(start, start + entry.storedSize),
    size: Math.max(entry.size, localSize),
  };
}
