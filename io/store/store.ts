import { InputValidationError } from "../../src/base/errors.ts";
import { toArray } from "../../src/base/streams.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, formatBytes } from "../../src/base/text.ts";
import type { FileInfo } from "../formats/byte_source.ts";

/** A file in a listing. Its key is its path under the store's root, with `/` between folders. */
export type StoredFile = FileInfo;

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
  /** Lists only the keys that sort after this one, so that a listing can go on where it stopped. */
  readonly after?: string;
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
  /**
   * Lists the files in a folder, or in the root for `""`. A missing folder is empty. The files
   * come in the order of {@linkcode compareKeys}. `S3Store` relies on its server for that order,
   * which directory buckets and some other servers do not keep.
   */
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

/** Compares keys by their UTF-8 bytes, as S3 does. JavaScript's `<` orders some characters otherwise. */
export function compareKeys(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

/** Sorts files and applies `after`, for a store whose backend does neither. */
export function sortListing(files: readonly StoredFile[], after: string = ""): StoredFile[] {
  return files.filter(({ key }) => compareKeys(key, after) > 0).sort((a, b) =>
    compareKeys(a.key, b.key)
  );
}

/** Collects a whole listing. */
export function listAll(
  store: ReadableStore,
  folder: string,
  options?: ListFilesOptions,
): Promise<StoredFile[]> {
  return toArray(store.list(folder, options));
}

/** Makes a map from the key of each file to the file. */
export function byKey(files: readonly StoredFile[]): Map<string, StoredFile> {
  return new Map(files.map((file) => [file.key, file]));
}

/** Lists some folders, by key. For the root, only the files directly in it are listed. */
export async function listFolders(
  store: ReadableStore,
  folders: readonly string[],
  signal?: AbortSignal,
): Promise<Map<string, StoredFile>> {
  const list = (folder: string): Promise<StoredFile[]> =>
    listAll(store, folder, { shallow: !folder, signal });
  return byKey((await mapPooled([...new Set(folders)], 1, list)).flat());
}

/** The folder at the top of each key, or `""` for a file in the root. Unsafe keys are left out. */
export function topFoldersOf(keys: readonly string[]): string[] {
  return keys.filter(isContained).map((key) => key.slice(0, Math.max(0, key.indexOf("/"))));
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
