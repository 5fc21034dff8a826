// Expands a CSV or JSON Lines file that was compressed as a whole.
import { concat, hasSignature } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { describe, formatBytes } from "../../src/base/text.ts";

/** The extensions that pandas and `datasets` take for a compression. */
export const COMPRESSED = /\.(gz|gzip|zst|zstd|bz2|xz|lz4|zip)$/i;

type Decompressor = new (onData: (chunk: Uint8Array) => void) => {
  push(chunk: Uint8Array, isLast: boolean): void;
};

// Input is given in pieces, so that the limit is noticed before much more than it is in memory.
const PIECE_BYTES = 16 * 1024;
const UNREAD_SIGNATURES = { bzip2: "BZh91AY", xz: "\xfd7zXZ", LZ4: "\x04\x22\x4d\x18" };

/** Expands gzip or zstd, which are told by their content. Other bytes are returned as they are. */
export async function decompressText(key: string, bytes: Uint8Array): Promise<Uint8Array> {
  const Decompressor = await decompressorFor(key, bytes);
  if (!Decompressor) return bytes;
  const chunks: Uint8Array[] = [];
  let size = 0;
  const decompressor = new Decompressor((chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size <= LIMITS.parquetChunkBytes) return;
    const limit = formatBytes(LIMITS.parquetChunkBytes);
    throw refusal(key, `it expands to more than ${limit}. Split it, or save it as parquet`);
  });
  try {
    for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
      const end = start + PIECE_BYTES;
      decompressor.push(bytes.subarray(start, end), end >= bytes.length);
    }
  } catch (error) {
    if (error instanceof InputValidationError) throw error;
    throw refusal(key, "it is cut short or damaged. Copy or write it again");
  }
  return concat(chunks);
}

async function decompressorFor(key: string, bytes: Uint8Array): Promise<Decompressor | undefined> {
  if (hasSignature(bytes, "\x1f\x8b")) return (await import("fflate/browser")).Gunzip;
  if (hasSignature(bytes, "\x28\xb5\x2f\xfd")) return (await import("fzstd")).Decompress;
  for (const [name, signature] of Object.entries(UNREAD_SIGNATURES)) {
    if (!hasSignature(bytes, signature)) continue;
    throw refusal(key, `expected gzip, zstd or no compression, received ${name}. Expand it first`);
  }
}

function refusal(key: string, problem: string): InputValidationError {
  return new InputValidationError(`Cannot read ${describe(key)}: ${problem}`);
}
