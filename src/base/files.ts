import { randomHex } from "./bytes.ts";
import { InputValidationError, toStorageError } from "./errors.ts";
import { builtin, requireDisk, toPath } from "./host.ts";
import { describe, formatBytes, messageOf, redact } from "./text.ts";

/** Reads a file or a `Blob` that the user has named as an input. */
export async function readInput(
  name: string,
  input: string | URL | Blob,
  maxBytes: number,
): Promise<Uint8Array> {
  const where = input instanceof Blob ? "a Blob" : describe(redact(String(input)));
  const action = `read the ${name} from ${where}`;
  if (!(input instanceof Blob)) requireDisk(action);
  const checkSize = (size: number): void => {
    if (size <= maxBytes) return;
    throw new Error(`its ${formatBytes(size)} are over the limit of ${formatBytes(maxBytes)}`);
  };
  try {
    if (input instanceof Blob) {
      checkSize(input.size);
      return new Uint8Array(await input.arrayBuffer());
    }
    if (/^(https?|s3|hf|data):/i.test(String(input))) {
      throw new Error("only local files are read; fetch it and pass its bytes");
    }
    const { readFile, stat } = builtin("node:fs").promises;
    const path = toPath(input);
    checkSize((await stat(path)).size);
    return await readFile(path);
  } catch (error) {
    throw new InputValidationError(`Cannot ${action}: ${messageOf(error)}`, { cause: error });
  }
}

/** Writes a file whole or not at all, and creates its folder. Resolves to its absolute path. */
export async function saveFile(location: string | URL, bytes: Uint8Array): Promise<string> {
  const action = `save ${describe(String(location))}`;
  requireDisk(action);
  const { mkdir, rename, rm, writeFile } = builtin("node:fs").promises;
  const { dirname, join } = builtin("node:path");
  let draft: string | undefined;
  try {
    const path = toPath(location);
    await mkdir(dirname(path), { recursive: true });
    draft = join(dirname(path), `.dream-${randomHex(12)}.tmp`);
    await writeFile(draft, bytes);
    await rename(draft, path);
    return path;
  } catch (error) {
    if (draft) await rm(draft, { force: true }).catch(() => {});
    throw toStorageError(action, error);
  }
}
