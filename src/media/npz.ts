import { concat, hasSignature } from "../bytes.ts";
import { DreamError, InputValidationError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { describeSome, formatBytes, messageOf } from "../text.ts";
import { describeContent, ZIP_SIGNATURE } from "./sniff.ts";

// Deflate expands about a thousand times at most, so a step this small cannot overshoot far.
const STEP_BYTES = 8192;

function npzError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot read the .npz file: ${problem}`);
}

/** Takes the named arrays out of a `.npz` file, stored or compressed, each as `.npy` bytes. */
export async function readNpz(bytes: Uint8Array, names: readonly string[]): Promise<Uint8Array[]> {
  const cure = `Save it with numpy.savez(path, ${names.map((name) => `${name}=...`).join(", ")})`;
  if (!hasSignature(bytes, ZIP_SIGNATURE)) {
    throw npzError(`expected a zip archive, received ${describeContent(bytes)}. ${cure}`);
  }
  const { Unzip, UnzipInflate } = await import("fflate/browser");
  const found: string[] = [];
  const arrays = new Map<string, Uint8Array>();
  let expanded = 0;
  const checkSize = (size: number): void => {
    if (size <= LIMITS.archiveBytes) return;
    throw npzError(
      `it expands past the limit of ${formatBytes(LIMITS.archiveBytes)}. Keep one episode in it`,
    );
  };

  const unzip = new Unzip((file) => {
    const name = file.name.replace(/\.npy$/, "");
    found.push(name);
    if (!names.includes(name)) return;
    checkSize(file.originalSize ?? 0);
    const chunks: Uint8Array[] = [];
    file.ondata = (error, chunk, isLast) => {
      if (error) throw error;
      checkSize(expanded += chunk.length);
      chunks.push(chunk);
      if (isLast) arrays.set(name, concat(chunks));
    };
    file.start();
  });
  unzip.register(UnzipInflate);
  try {
    for (let at = 0; at < bytes.length; at += STEP_BYTES) {
      unzip.push(bytes.subarray(at, at + STEP_BYTES), at + STEP_BYTES >= bytes.length);
    }
  } catch (error) {
    if (error instanceof DreamError) throw error;
    throw npzError(`it is cut short or damaged (${messageOf(error)}). Copy or save it again`);
  }
  return names.map((name) => {
    const array = arrays.get(name);
    if (array) return array;
    throw npzError(`expected an array named "${name}", found ${describeSome(found)}. ${cure}`);
  });
}
