import type { Stats } from "node:fs";
import { sleep } from "../../src/base/abort.ts";
import { asBytes, randomHex } from "../../src/base/bytes.ts";
import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { builtin, errorCode, requireDisk, toPath } from "../../src/base/host.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { retry } from "../../src/http/retry.ts";
import { type Disk, listFolder, toStoredFile } from "./dir_listing.ts";
import type {
  GetOptions,
  ListFilesOptions,
  PutOptions,
  Store,
  StoredBytes,
  StoredFile,
} from "./store.ts";

type WriteFile = (path: string) => void | Promise<void>;

const TEMP_FOLDER = ".dream/tmp";
const MAX_BLOCKING_MS = 20;
// A lock is held only for one stat and one rename, so an older lock belongs to a dead process.
const STALE_LOCK_MS = 5_000;
const STALE_TEMP_FILE_MS = 60 * 60_000;

const ADVICE: Readonly<Record<string, string>> = {
  ENOSPC: ". The disk is full: free some space and run it again",
  EDQUOT: ". The disk quota is used up: free some space and run it again",
  EACCES: ". Check the folder's permissions",
  ENOTDIR: ". A file stands where a folder is needed: move it, or name another folder",
};

// A disk on the network fails with these while it is away, and any disk with the last two under
// load.
const TRANSIENT_CODES = ["EIO", "ESTALE", "ENOTCONN", "ETIMEDOUT", "EHOSTDOWN", "EMFILE", "ENFILE"];

function isAbsent(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "ELOOP"].includes(errorCode(error) as string);
}

/**
 * A folder on a local disk. Links are followed. Whole files are read and written synchronously,
 * because for a typical row the thread pool costs more than the call. The store yields to the event
 * loop between calls.
 */
export class DirStore implements Store {
  readonly uri: string;
  readonly isLocal = true;
  readonly #fs: typeof import("node:fs");
  readonly #path: typeof import("node:path");
  #hasWritten = false;
  #yieldedAtMs = Date.now();

  constructor(location: string | URL) {
    requireDisk(`use the folder ${describe(String(location))}`);
    this.uri = toPath(location);
    this.#fs = builtin("node:fs");
    this.#path = builtin("node:path");
  }

  async *list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    const disk: Disk = {
      pathOf: (key) => this.#pathOf(key),
      stat: (key) => this.#stat(key),
      yieldIfDue: (signal) => this.#yieldIfDue(signal),
    };
    try {
      yield* listFolder(disk, folder, options);
    } catch (error) {
      options.signal?.throwIfAborted();
      throw this.#error("list", folder, error);
    }
  }

  async stat(key: string): Promise<StoredFile | undefined> {
    await this.#yieldIfDue();
    try {
      const stats = this.#stat(key);
      return stats?.isFile()
        ? { ...toStoredFile(key, stats), writtenAtMs: stats.mtimeMs }
        : undefined;
    } catch (error) {
      if (errorCode(error) === "ENAMETOOLONG") return undefined;
      throw this.#error("read", key, error);
    }
  }

  async get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    await this.#yieldIfDue();
    signal?.throwIfAborted();
    try {
      // The version is read first, so that a later conditional put fails if the file is replaced
      // during this read.
      const stats = this.#stat(key);
      if (!stats?.isFile()) return undefined;
      const bytes = range
        ? await this.#readRange(key, range.start, Math.min(range.end, stats.size))
        : asBytes(this.#fs.readFileSync(this.#pathOf(key)));
      return { bytes, version: toStoredFile(key, stats).version };
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw this.#error("read", key, error);
    }
  }

  async #readRange(key: string, start: number, end: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(Math.max(0, end - start));
    const file = await this.#fs.promises.open(this.#pathOf(key));
    try {
      let filled = 0;
      while (filled < bytes.length) {
        const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, start + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return bytes.subarray(0, filled);
    } finally {
      await file.close();
    }
  }

  put(key: string, bytes: Uint8Array, options: PutOptions = {}): Promise<boolean> {
    const write = (path: string): void =>
      this.#withFolder(path, () => this.#fs.writeFileSync(path, bytes));
    return this.#put(key, write, options);
  }

  async putChunks(key: string, readChunks: () => AsyncIterable<Uint8Array>): Promise<void> {
    const write = async (path: string): Promise<void> => {
      for await (const chunk of readChunks()) {
        this.#withFolder(path, () => this.#fs.appendFileSync(path, chunk));
      }
    };
    await this.#put(key, write, { durable: true });
  }

  async #put(key: string, write: WriteFile, options: PutOptions): Promise<boolean> {
    const name = `${randomHex(16)}.tmp`;
    const isFirstWrite = !this.#hasWritten;
    this.#hasWritten = true;
    try {
      if (isFirstWrite) await this.#deleteStaleTempFiles();
      const tempPath = this.#pathOf(`${TEMP_FOLDER}/${name}`);
      return await this.#putVia(tempPath, key, write, options).catch((error) => {
        if (errorCode(error) !== "EXDEV") throw error;
        // The target is on another disk, so the temporary file must be in the target's folder.
        const beside = this.#path.join(this.#pathOf(key), "..", `.${name}`);
        return this.#putVia(beside, key, write, options);
      });
    } catch (error) {
      throw error instanceof StorageError ? error : this.#error("write", key, error);
    }
  }

  /** Writes a temporary file and then moves it into place, so the write is whole or absent. */
  async #putVia(
    tempPath: string,
    key: string,
    write: WriteFile,
    options: PutOptions,
  ): Promise<boolean> {
    const { ifVersion, durable } = options;
    const target = this.#pathOf(key);
    let hasTempFile = true;
    const move = (): boolean => {
      this.#withFolder(target, () => this.#fs.renameSync(tempPath, target));
      hasTempFile = false;
      return true;
    };
    try {
      await write(tempPath);
      if (durable) await this.#flush(tempPath);
      if (ifVersion === undefined) return move();
      if (ifVersion === null && this.#tryLink(tempPath, target)) return true;
      return await this.#withLock(() => {
        const stats = this.#stat(key);
        if (stats && !stats.isFile()) throw new Error("a folder is in its place");
        if ((stats ? toStoredFile(key, stats).version : null) !== ifVersion) return false;
        if (stats) this.#makeNewer(tempPath, stats);
        return move();
      });
    } finally {
      if (hasTempFile) this.#unlink(tempPath);
    }
  }

  /**
   * Gives a file a later time than the one that it replaces. Disks reuse inodes and their clocks
   * are coarse, so quick writes could otherwise repeat a version.
   */
  #makeNewer(path: string, { mtimeMs }: Stats): void {
    const earliest = new Date(mtimeMs + 2);
    if (this.#fs.statSync(path).mtime < earliest) this.#fs.utimesSync(path, earliest, earliest);
  }

  /**
   * Creates the target as a hard link, which fails if the name is taken. On a disk without hard
   * links it always fails, and the caller uses the lock.
   */
  #tryLink(tempPath: string, target: string): boolean {
    try {
      this.#withFolder(target, () => this.#fs.linkSync(tempPath, target));
      return true;
    } catch {
      return false;
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      await this.#yieldIfDue();
      try {
        this.#unlink(this.#pathOf(key));
      } catch (error) {
        throw this.#error("delete", key, error);
      }
    }
  }

  #unlink(path: string): void {
    try {
      this.#fs.unlinkSync(path);
    } catch (error) {
      if (!isAbsent(error)) throw error;
    }
  }

  async #flush(path: string): Promise<void> {
    const file = await this.#fs.promises.open(path, "r+");
    await file.sync().finally(() => file.close());
  }

  /** Runs a write. If the folder turns out to be missing, it creates it and writes again. */
  #withFolder(path: string, write: () => void): void {
    try {
      write();
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      this.#fs.mkdirSync(this.#path.dirname(path), { recursive: true });
      write();
    }
  }

  async #withLock<T>(task: () => T): Promise<T> {
    const key = `${TEMP_FOLDER}/lock`;
    const lock = this.#pathOf(key);
    await retry(() => {
      const takenAt = this.#stat(key)?.mtimeMs ?? Date.now();
      if (Math.abs(Date.now() - takenAt) > STALE_LOCK_MS) this.#unlink(lock);
      return Promise.resolve(this.#fs.writeFileSync(lock, "", { flag: "wx" }));
    }, (error) => errorCode(error) === "EEXIST" ? { delayMs: 10 } : undefined);
    try {
      return task();
    } finally {
      this.#unlink(lock);
    }
  }

  /** Removes the temporary files that killed runs left behind. */
  async #deleteStaleTempFiles(): Promise<void> {
    for await (const { key } of this.list(TEMP_FOLDER)) {
      const writtenAt = this.#stat(key)?.mtimeMs ?? Date.now();
      if (Date.now() - writtenAt > STALE_TEMP_FILE_MS) await this.delete([key]);
    }
  }

  /** Lets the event loop run, if synchronous calls may have blocked it for too long. */
  async #yieldIfDue(signal?: AbortSignal): Promise<void> {
    if (Date.now() - this.#yieldedAtMs <= MAX_BLOCKING_MS) return;
    await sleep(0, signal);
    this.#yieldedAtMs = Date.now();
  }

  #stat(key: string): Stats | undefined {
    try {
      return this.#fs.statSync(this.#pathOf(key));
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw error;
    }
  }

  #pathOf(key: string): string {
    const path = this.#path.join(this.uri, key);
    if (key.split("/").includes("..") || !path.startsWith(this.uri)) {
      throw new Error("it lies outside the folder");
    }
    return path;
  }

  #error(verb: string, key: string, cause: unknown): DreamError {
    const code = errorCode(cause) as string;
    const path = describe(key ? `${this.uri}/${key}` : this.uri);
    const message = `Cannot ${verb} ${path}: ${messageOf(cause)}${ADVICE[code] ?? ""}`;
    return new StorageError(message, { cause, isTransient: TRANSIENT_CODES.includes(code) });
  }
}
