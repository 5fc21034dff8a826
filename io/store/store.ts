import { InputValidationError } from "../../src/base/errors.ts";
import { describe, formatBytes } from "../../src/base/text.ts";

/** A file in a listing. */
export interface StoredFile {
  /** Its path under the store's root, with `/` between folders. */
  readonly key: string;
  /** In bytes. */
  readonly size: number;
  /** Changes whenever its content does, as an etag does. */
  readonly version: string;
}

/** Bytes that were read, with the version of the file that they came from. */
export interface StoredBytes {
  /** The file, or the range that was asked for. */
  readonly bytes: Uint8Array;
  /** As a listing gives it. */
  readonly version: string;
}

/** Options for `store.list`. */
export interface ListFilesOptions {
  /** Leaves out what is in subfolders. */
  readonly shallow?: boolean;
  /** Aborts the listing. */
  readonly signal?: AbortSignal;
}

/** Options for `store.get`. */
export interface GetOptions {
  /** From `start`, which must lie in the file, up to `end` (not included) or the end of the file. */
  readonly range?: { readonly start: number; readonly end: number };
  /** Aborts the read. */
  readonly signal?: AbortSignal;
}

/** Options for `store.put`. */
export interface PutOptions {
  /** Writes only if the file still has this version; `null` means only if there is none. */
  readonly ifVersion?: string | null;
  /** The file must outlast a power cut, because others are deleted on the strength of it. */
  readonly durable?: boolean;
}

/** Files that can be listed and read. Every failure is a `StorageError`. */
export interface ReadableStore {
  /** Names the root, in results and messages. */
  readonly uri: string;
  /** Lists the files in a folder (`""` for the root), in any order. A missing one is empty. */
  list(folder: string, options?: ListFilesOptions): AsyncIterable<StoredFile>;
  /** Reads a file, or gives `undefined` if there is none. */
  get(key: string, options?: GetOptions): Promise<StoredBytes | undefined>;
}

/** All that a folder, a bucket and an R2 binding differ in. */
export interface Store extends ReadableStore {
  /** Writes a file, whole or not at all. Resolves to `false` if its condition did not hold. */
  put(key: string, bytes: Uint8Array, options?: PutOptions): Promise<boolean>;
  /** Removes files. One that is missing is no error. */
  delete(keys: readonly string[]): Promise<void>;
}

/** Collects a listing. */
export async function listAll(
  store: ReadableStore,
  folder: string,
  options?: ListFilesOptions,
): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  for await (const file of store.list(folder, options)) files.push(file);
  return files;
}

/** Options for {@linkcode readListed}. */
export interface ReadListedOptions extends GetOptions {
  readonly maxBytes?: number;
  /** Called if the file is no longer the version that was listed. */
  readonly onChanged?: () => void;
}

/** Reads a listed file, unless its size is over a limit. */
export async function readListed(
  store: ReadableStore,
  file: StoredFile,
  options: ReadListedOptions = {},
): Promise<Uint8Array> {
  const { maxBytes = Infinity, range, signal } = options;
  if (file.size > maxBytes) {
    throw new InputValidationError(
      `Cannot read ${describe(file.key)}: its ${formatBytes(file.size)} are over the limit of ` +
        `${formatBytes(maxBytes)}. Make it smaller`,
    );
  }
  const found = await store.get(file.key, { range: file.size > 0 ? range : undefined, signal });
  if (found && found.version !== file.version) options.onChanged?.();
  if (found) return found.bytes;
  throw new InputValidationError(
    `Cannot read ${describe(file.key)}: it is gone, or is a link to nothing. Put it back`,
  );
}

/** Whether a path stays under the root that it is joined to, on any system. */
export function isContained(key: string): boolean {
  return !key.includes("\0") && !/^[a-z]:/i.test(key) &&
    key.split(/[/\\]/).every((part) => part !== "" && part !== "." && part !== "..");
}

/** The media type to store an object under, so that browsers play and show it. */
export function contentTypeOf(key: string): string {
  if (key.endsWith(".mp4")) return "video/mp4";
  return key.endsWith(".json") ? "application/json" : "application/octet-stream";
}

/** A folder as a prefix of keys. It ends in a slash, so that `in` does not match `in-old/`. */
export function toPrefix(folder: string): string {
  const path = folder.replace(/^\/+|\/+$/g, "");
  return path && `${path}/`;
}
