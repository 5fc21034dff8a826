// Reads `.npz` files, which are zip archives of `.npy` files.
import { hasSignature, viewOf } from "../base/bytes.ts";
import { DreamError, InputValidationError } from "../base/errors.ts";
import { builtin } from "../base/host.ts";
import { LIMITS } from "../base/limits.ts";
import { lazy } from "../base/sync.ts";
import { describeSome, formatBytes, messageOf } from "../base/text.ts";
import { crc32, inflate } from "./deflate.ts";
import { readNpyHeader, sizeOf } from "./npy_header.ts";
import { describeContent, ZIP_SIGNATURE } from "./sniff.ts";
import { readZipData, readZipDirectory, type ZipData, type ZipEntry } from "./zip.ts";

/** A `.npz` file that can be read by range. */
export interface NpzFile {
  readonly size: number;
  read(start: number, end: number): Promise<Uint8Array>;
}

const [STORED, DEFLATED] = [0, 8];
// The end of a file holds its directory. This much also holds a last array of 48 × 384 float32
// values, so that the usual episode takes one request.
const TAIL_BYTES = 80 * 1024;
// This holds the local header, deflate's code tables and NumPy's header of 128 bytes.
const START_BYTES = 640;

const loadFflate = lazy(() => import("fflate/browser"));

/** Takes the named arrays out of a `.npz` file, stored or compressed, each as `.npy` bytes. */
export async function readNpz(bytes: Uint8Array, names: readonly string[]): Promise<Uint8Array[]> {
  if (!hasSignature(bytes, ZIP_SIGNATURE)) {
    throw npzError(
      `expected a zip archive, received ${describeContent(bytes)}. ${adviseOnSaving(names)}`,
    );
  }
  try {
    const arrays = findArrays(readZipDirectory(bytes), names)
      .map((entry) => ({ ...entry, ...readZipData(bytes.subarray(entry.offset), entry) }));
    checkArrays(arrays);
    return await Promise.all(arrays.map(extract));
  } catch (error) {
    if (error instanceof DreamError) throw error;
    throw npzError(`it is cut short or damaged (${messageOf(error)}). Copy or save it again`);
  }
}

/**
 * Reads the shape of the array `name` in one or two requests, from a file that must hold all of
 * `names`. It checks no checksum. If it rejects, the file may still be valid: {@linkcode readNpz}
 * then gives the arrays, or the error to show.
 */
export async function readNpzShape(
  file: NpzFile,
  name: string,
  names: readonly string[],
): Promise<readonly number[]> {
  const tailOffset = Math.max(0, file.size - TAIL_BYTES);
  const tail = await file.read(tailOffset, file.size);
  const directory = readZipDirectory(tail, tailOffset);
  const arrays = findArrays(directory, names);
  checkArrays(arrays);
  const isInPlace = directory.some(({ offset }) => offset === 0) &&
    arrays.every(({ offset, storedSize }) => offset + storedSize < file.size);
  if (!isInPlace) throw new Error("the directory does not match the file");

  const entry = arrays[names.indexOf(name)];
  const bytes = entry.offset >= tailOffset
    ? tail.subarray(entry.offset - tailOffset)
    : await file.read(entry.offset, entry.offset + START_BYTES);
  const { stored, size } = readZipData(bytes.subarray(0, START_BYTES), entry);
  const start = entry.method === STORED ? stored : await inflateStart(stored);
  const { shape, itemBytes, offset } = readNpyHeader(start);
  if (offset + sizeOf(shape) * itemBytes !== size) throw new Error("the array has another size");
  return shape;
}

function findArrays(directory: readonly ZipEntry[], names: readonly string[]): ZipEntry[] {
  const byName = new Map(directory.map((entry) => [entry.name.replace(/\.npy$/, ""), entry]));
  return names.map((name) => {
    const entry = byName.get(name);
    if (entry) return entry;
    const found = describeSome([...byName.keys()]);
    throw npzError(`expected an array named "${name}", found ${found}. ${adviseOnSaving(names)}`);
  });
}

/** Throws if the arrays are too large, or are compressed in an unknown way. */
function checkArrays(arrays: readonly ZipEntry[]): void {
  if (arrays.reduce((sum, { size }) => sum + size, 0) > LIMITS.archiveBytes) {
    throw npzError(
      `it expands past the limit of ${formatBytes(LIMITS.archiveBytes)}. Keep one episode in it`,
    );
  }
  if (arrays.some(({ method }) => method !== STORED && method !== DEFLATED)) {
    throw new Error("NumPy does not compress that way");
  }
}

async function extract(array: ZipEntry & ZipData): Promise<Uint8Array> {
  const { method, checksum, stored, size } = array;
  const content = method === STORED ? stored : await inflate(stored, "deflate-raw", size);
  if (crc32(content) !== checksum) throw new Error("a checksum is wrong");
  return content;
}

/** Decompresses the first bytes of some data, which `DecompressionStream` refuses as cut short. */
async function inflateStart(compressed: Uint8Array): Promise<Uint8Array> {
  // The runtime's own function takes a seventh of the CPU that fflate does.
  const zlib = builtin("node:zlib");
  if (zlib) return zlib.inflateRawSync(compressed, { finishFlush: zlib.constants.Z_SYNC_FLUSH });
  // Deflate leaves noise as it is, after a header of five bytes. fflate would wait for all of it.
  const blockType = compressed[0] >> 1 & 3;
  if (blockType === 0) return compressed.subarray(5, 5 + viewOf(compressed).getUint16(1, true));
  const { Inflate } = await loadFflate();
  let start = new Uint8Array();
  new Inflate((bytes) => start = bytes).push(compressed);
  return start;
}

function adviseOnSaving(names: readonly string[]): string {
  return `Save it with numpy.savez(path, ${names.map((name) => `${name}=...`).join(", ")})`;
}

function npzError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot read the .npz file: ${problem}`);
}
