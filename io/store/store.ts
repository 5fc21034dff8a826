import { InputValidationError, StorageError } from "../../src/base/errors.ts";
import { toArray } from "../../src/base/streams.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, formatBytes } from "../../src/base/text.ts";
import type { FileInfo } from "../formats/byte_source.ts";

const LISTINGS_AT_ONCE = 4;

/** A file in a listing. Its key is its path under the store's root, with `/` between folders. */
export interface StoredFile extends FileInfo {
  /** When the file was last written, in Unix milliseconds. Only `stat` on a disk tells this. */
  readonly writtenAtMs?: number;
}

/** Bytes that were read, with the version of the file that they came from. */
export interface StoredBytes {
  /** The file, or the range that was asked for. */
  readonly bytes: Uint8Array;
  /** The version of the file, in the same form as in a listing. */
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
  /**
   * The bytes to read. `start` must lie in the file. `end` is not included, and may be past the end
   * of the file.
   */
  readonly range?: { readonly start: number; readonly end: number };
  /** Aborts the read. */
  readonly signal?: AbortSignal;
}

/** Options for `store.put`. */
export interface PutOptions {
  /** Writes only if the file still has this version. `null` means only if there is no file. */
  readonly ifVersion?: string | null;
  /** The file must survive a power cut, because other files are deleted once it is written. */
  readonly durable?: boolean;
}

/** The error for a write or a read that failed, because another writer had changed the file. */
export class LostRaceError extends StorageError {}

/**
 * Files that can be listed and read. Every failure is a `StorageError`, which `isTransient` if the
 * backend seems to be away.
 */
export interface ReadableStore {
  /** The address of the root, for results and messages. */
  readonly uri: string;
  /** Whether the files are on a disk, where looking one up costs no more than listing it. */
  readonly isLocal?: boolean;
  /** How many requests the store has sent so far, if it sends any and counts them. */
  readonly requestCount?: number;
  /**
   * Lists the files in a folder, or in the root for `""`, in the order of {@linkcode compareKeys}.
   * A missing folder is empty.
   */
  list(folder: string, options?: ListFilesOptions): AsyncIterable<StoredFile>;
  /** Reads a file, or resolves to `undefined` if there is none. */
  get(key: string, options?: GetOptions): Promise<StoredBytes | undefined>;
}

/** Files that can also be written and deleted: a folder, a bucket or an R2 binding. */
export interface Store extends ReadableStore {
  /** Looks up a file without reading it. Resolves to `undefined` if there is none. */
  stat(key: string, options?: Pick<GetOptions, "signal">): Promise<StoredFile | undefined>;
  /**
   * Writes a file, whole or not at all. Resolves to `false` if its condition did not hold. No other
   * write may come between the check and the write: see `withListedLock` if the backend cannot
   * promise that.
   */
  put(key: string, bytes: Uint8Array, options?: PutOptions): Promise<boolean>;
  /** Writes a file that is too large for memory, whole or not at all. Some backends cannot. */
  putChunks?(key: string, readChunks: () => AsyncIterable<Uint8Array>): Promise<void>;
  /** Removes files. A missing file is not an error. */
  delete(keys: readonly string[]): Promise<void>;
  /** Whether the backend itself checks a write's condition. Without this method, it does. */
  supportsConditions?(): Promise<boolean>;
}

/**
 * Compares keys by their UTF-8 bytes, as S3 does. JavaScript's `<` puts some characters in a
 * different order.
 */
export function compareKeys(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a.charCodeAt(index) === b.charCodeAt(index)) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

/** Sorts files and applies `after`, for a store whose backend does neither. */
export function sortListing(files: readonly StoredFile[], after: string = ""): StoredFile[] {
  const later = files.filter(({ key }) => compareKeys(key, after) > 0);
  return later.sort((a, b) => compareKeys(a.key, b.key));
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

/** Returns the folder of a key, or `""` for a file in the root. */
export function folderOf(key: string): string {
  return key.slice(0, Math.max(0, key.lastIndexOf("/")));
}

/** Lists some folders into one map by key. For the root, subfolders are always left out. */
export async function listFolders(
  store: ReadableStore,
  folders: readonly string[],
  { shallow, signal }: ListFilesOptions,
): Promise<Map<string, StoredFile>> {
  const list = (folder: string): Promise<StoredFile[]> =>
    listAll(store, folder, { shallow: shallow || !folder, signal });
  return byKey((await mapPooled([...new Set(folders)], LISTINGS_AT_ONCE, list)).flat());
}

/** Returns the top folder of each key, or `""` for a file in the root. Unsafe keys are left out. */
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

/** Returns the media type to store an object with, so that browsers can play or show it. */
export function contentTypeOf(key: string): string {
  if (key.endsWith(".mp4")) return "video/mp4";
  return key.endsWith(".json") ? "application/json" : "application/octet-stream";
}

/** Turns a folder into a key prefix. It ends in a slash, so `in` does not match `in-old/`. */
export function toPrefix(folder: string): string {
  const path = folder.replace(/^\/+|\/+$/g, "");
  return path && `${path}/`;
}
