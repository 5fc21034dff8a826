// Decompression and the checksum that PNG and zip files both use.
import { asBytes } from "../base/bytes.ts";
import { builtin } from "../base/host.ts";
import { readUpTo, streamFrom } from "../base/streams.ts";

// Deflate expands data at most about a thousand times. Small steps of input therefore keep the
// output from going far past its declared size.
const STEP_BYTES = 8192;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

/** Returns the CRC-32 of some bytes. */
export function crc32(bytes: Uint8Array): number {
  // The runtime's own function is many times faster, and a run checks every frame with it.
  const native = builtin("node:zlib")?.crc32;
  if (native) return native(bytes);
  let crc = -1;
  for (let i = 0; i < bytes.length; i++) crc = crc >>> 8 ^ CRC_TABLE[(crc ^ bytes[i]) & 0xff];
  return ~crc >>> 0;
}

/** Decompresses data. Throws a plain `Error` as soon as the result cannot be `size` bytes long. */
export async function inflate(
  compressed: Uint8Array,
  format: "deflate" | "deflate-raw",
  size: number,
): Promise<Uint8Array> {
  const steps = streamFrom(function* () {
    for (let at = 0; at < compressed.length; at += STEP_BYTES) {
      yield asBytes(compressed.subarray(at, at + STEP_BYTES));
    }
  });
  const data = await readUpTo(steps.pipeThrough(new DecompressionStream(format)), size);
  if (data.length === size) return data;
  throw new Error(`it holds ${data.length > size ? "more" : "less"} data than it declares`);
}
