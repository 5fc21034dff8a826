// Reads `.npz` files. Zip libraries for the Web skip the checksums, so they would accept a damaged
// array.
import { decodeText, hasSignature, viewOf } from "../base/bytes.ts";
import { DreamError, InputValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { describeSome, formatBytes, messageOf } from "../base/text.ts";
import { crc32, inflate } from "./deflate.ts";
import { describeContent, ZIP_SIGNATURE } from "./sniff.ts";

/** A file in a zip archive, as its directory describes it. */
interface Entry {
  readonly method: number;
  readonly checksum: number;
  readonly stored: Uint8Array;
  /** The size after decompression. */
  readonly size: number;
}

const [STORED, DEFLATED] = [0, 8];
const END_BYTES = 22;
const MAX_COMMENT_BYTES = 0xffff;

function npzError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot read the .npz file: ${problem}`);
}

/** Takes the named arrays out of a `.npz` file, stored or compressed, each as `.npy` bytes. */
export async function readNpz(bytes: Uint8Array, names: readonly string[]): Promise<Uint8Array[]> {
  const advice = `Save it with numpy.savez(path, ${names.map((name) => `${name}=...`).join(", ")})`;
  if (!hasSignature(bytes, ZIP_SIGNATURE)) {
    throw npzError(`expected a zip archive, received ${describeContent(bytes)}. ${advice}`);
  }
  try {
    const directory = readDirectory(bytes);
    const entries = names.map((name) => {
      const entry = directory.get(name);
      if (entry) return entry;
      const found = describeSome([...directory.keys()]);
      throw npzError(`expected an array named "${name}", found ${found}. ${advice}`);
    });
    if (entries.reduce((sum, { size }) => sum + size, 0) > LIMITS.archiveBytes) {
      throw npzError(
        `it expands past the limit of ${formatBytes(LIMITS.archiveBytes)}. Keep one episode in it`,
      );
    }
    return await Promise.all(entries.map(extract));
  } catch (error) {
    if (error instanceof DreamError) throw error;
    throw npzError(`it is cut short or damaged (${messageOf(error)}). Copy or save it again`);
  }
}

/** Reads the entries of an archive, keyed by the names of their arrays. */
function readDirectory(zip: Uint8Array): Map<string, Entry> {
  const view = viewOf(zip);
  let end = zip.length - END_BYTES;
  const earliest = Math.max(0, end - MAX_COMMENT_BYTES);
  while (!hasSignature(zip, "PK\x05\x06", end)) {
    if (--end < earliest) throw new Error("it has no directory");
  }
  const entries = new Map<string, Entry>();
  for (let at = view.getUint32(end + 16, true); hasSignature(zip, "PK\x01\x02", at);) {
    const uint16 = (offset: number): number => view.getUint16(at + offset, true);
    const uint32 = (offset: number): number => view.getUint32(at + offset, true);
    const nameEnd = at + 46 + uint16(28);
    const header = uint32(42);
    // The entry's local header also holds its size, unless every bit of that field is set. The two
    // sizes may disagree, so the larger one is used.
    const localSize = view.getUint32(header + 22, true) % 0xffffffff;
    const extraBytes = view.getUint16(header + 26, true) + view.getUint16(header + 28, true);
    const start = header + 30 + extraBytes;
    entries.set(decodeText(zip.subarray(at + 46, nameEnd)).replace(/\.npy$/, ""), {
      method: uint16(10),
      checksum: uint32(16),
      stored: zip.subarray(start, start + uint32(20)),
      size: Math.max(uint32(24), localSize),
    });
    at = nameEnd + uint16(30) + uint16(32);
  }
  return entries;
}

async function extract({ method, checksum, stored, size }: Entry): Promise<Uint8Array> {
  if (method !== STORED && method !== DEFLATED) throw new Error("NumPy does not compress that way");
  const content = method === STORED ? stored : await inflate(stored, "deflate-raw", size);
  if (crc32(content) !== checksum) throw new Error("a checksum is wrong");
  return content;
}
