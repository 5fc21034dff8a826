import type { Stats } from "node:fs";
import { sleep } from "../../src/base/abort.ts";
import { asBytes, randomHex } from "../../src/base/bytes.ts";
import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { builtin, errorCode, requireDisk, toPath } from "../../src/base/host.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { retry } from "../../src/http/retry.ts";
import {
  compareKeys,
  type GetOptions,
  type ListFilesOptions,
  type PutOptions,
  type Store,
  type StoredBytes,
  type StoredFile,
  toPrefix,
} from "./store.ts";

const DRAFTS = ".dream/tmp";
const TURN_MS = 20;
const SMALL_FILE_BYTES = 1024 * 1024;
// A lock is held for one stat and one rename, so an older one is a dead process's.
const STALE_LOCK_MS = 5_000;
const STALE_DRAFT_MS = 60 * 60_000;

const CURES: Readonly<Record<string, string>> = {
  ENOSPC: ". The disk is full: free some space and run it again",
  EDQUOT: ". The disk quota is used up: free some space and run it again",
  EACCES: ". Check the folder's permissions",
};

function isAbsent(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "ELOOP"].includes(errorCode(error) as string);
}

// The change time and the inode show a file that is replaced by one of the same size and date.
function versionOf({ size, mtimeMs, ctimeMs, ino }: Stats): string {
  return [size, Math.floor(mtimeMs), Math.floor(ctimeMs), ino ?? 0].map((n) => n.toString(36)).join(
    "-",
  );
}

/**
 * A folder on a local disk. Links are followed.
 *
 * Short calls are synchronous, since a trip to the thread pool costs several times the call. Other
 * work is given a turn between them.
 */
export class DirStore implements Store {
  readonly uri: string;
  readonly #fs: typeof import("node:fs");
  readonly #path: typeof import("node:path");
  #draftPrefix: string | undefined;
  #drafts = 0;
  #turnStartedAt = Date.now();

  constructor(location: string | URL) {
    requireDisk(`use the folder ${describe(String(location))}`);
    this.uri = toPath(location);
    this.#fs = builtin("node:fs");
    this.#path = builtin("node:path");
  }

  async *list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    try {
      const stats = this.#stat(folder);
      if (stats?.isDirectory()) yield* this.#walk(folder, [stats], options);
    } catch (error) {
      options.signal?.throwIfAborted();
      throw this.#error("list", folder, error);
    }
  }

  async *#walk(
    folder: string,
    parents: Stats[],
    options: ListFilesOptions,
  ): AsyncGenerator<StoredFile> {
    const { after = "", signal } = options;
    for (const path of await this.#readFolder(folder)) {
      const holdsCursor = path.endsWith("/") && after.startsWith(path);
      if (compareKeys(path, after) <= 0 && !holdsCursor) continue;
      if (this.#isTurnOver) await this.#giveWay(signal);
      const key = path.replace(/\/$/, "");
      const stats = this.#stat(key);
      // A link to nothing is listed, so that its row fails rather than vanishes.
      if (!stats) yield { key, size: 0, version: "" };
      else if (stats.isFile()) yield { key, size: stats.size, version: versionOf(stats) };
      else if (stats.isDirectory() && !options.shallow) {
        const isLoop = parents.some(({ dev, ino }) =>
          ino && ino === stats.ino && dev === stats.dev
        );
        if (!isLoop) yield* this.#walk(key, [...parents, stats], options);
      }
    }
  }

  /** The sorted paths in a folder. Those of subfolders end in `/`, which makes them sort as keys do. */
  async #readFolder(folder: string): Promise<string[]> {
    const entries = await this.#fs.promises.readdir(this.#pathOf(folder), { withFileTypes: true });
    return entries.map((entry) => {
      const key = toPrefix(folder) + entry.name;
      return !entry.isFile() && this.#stat(key)?.isDirectory() ? `${key}/` : key;
    }).sort(compareKeys);
  }

  async get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    if (this.#isTurnOver) await this.#giveWay();
    signal?.throwIfAborted();
    try {
      // Taken first, so that a file replaced meanwhile fails a later conditional put.
      const stats = this.#stat(key);
      if (!stats?.isFile()) return undefined;
      const bytes = range
        ? await this.#readRange(key, range.start, Math.min(range.end, stats.size))
        : stats.size > SMALL_FILE_BYTES
        ? asBytes(await this.#fs.promises.readFile(this.#pathOf(key)))
        : asBytes(this.#fs.readFileSync(this.#pathOf(key)));
      return { bytes, version: versionOf(stats) };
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

  async put(key: string, bytes: Uint8Array, options: PutOptions = {}): Promise<boolean> {
    const name = `${this.#draftPrefix ??= randomHex(16)}-${this.#drafts++}.tmp`;
    try {
      if (this.#drafts === 1) await this.#sweepDrafts();
      const draft = this.#pathOf(`${DRAFTS}/${name}`);
      return await this.#putVia(draft, key, bytes, options).catch((error) => {
        if (errorCode(error) !== "EXDEV") throw error;
        // The target is on another disk, so the draft must lie beside it.
        const beside = this.#path.join(this.#pathOf(key), "..", `.${name}`);
        return this.#putVia(beside, key, bytes, options);
      });
    } catch (error) {
      throw this.#error("write", key, error);
    }
  }

  async #putVia(
    draft: string,
    key: string,
    bytes: Uint8Array,
    options: PutOptions,
  ): Promise<boolean> {
    const { ifVersion, durable } = options;
    const target = this.#pathOf(key);
    let isDraftLeft = true;
    const move = (): boolean => {
      this.#withFolder(target, () => this.#fs.renameSync(draft, target));
      isDraftLeft = false;
      return true;
    };
    try {
      this.#withFolder(draft, () => this.#fs.writeFileSync(draft, bytes));
      if (durable) await this.#flush(draft);
      if (ifVersion === undefined) return move();
      if (ifVersion === null && this.#tryLink(draft, target)) return true;
      return await this.#locked(() => {
        const stats = this.#stat(key);
        if (stats && !stats.isFile()) throw new Error("a folder is in its place");
        return (stats ? versionOf(stats) : null) === ifVersion && move();
      });
    } finally {
      if (isDraftLeft) this.#unlink(draft);
    }
  }

  /** A link fails if its name is taken. Where there are no links, the lock does the job. */
  #tryLink(draft: string, target: string): boolean {
    try {
      this.#withFolder(target, () => this.#fs.linkSync(draft, target));
      return true;
    } catch {
      return false;
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) {
      if (this.#isTurnOver) await this.#giveWay();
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

  /** Makes the folder only when it turns out to be missing. */
  #withFolder(path: string, write: () => void): void {
    try {
      write();
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      this.#fs.mkdirSync(this.#path.dirname(path), { recursive: true });
      write();
    }
  }

  async #locked<T>(task: () => T): Promise<T> {
    const key = `${DRAFTS}/lock`;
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

  /** Removes what killed runs left half written. */
  async #sweepDrafts(): Promise<void> {
    for await (const { key } of this.list(DRAFTS)) {
      const writtenAt = this.#stat(key)?.mtimeMs ?? Date.now();
      if (Date.now() - writtenAt > STALE_DRAFT_MS) await this.delete([key]);
    }
  }

  get #isTurnOver(): boolean {
    return Date.now() - this.#turnStartedAt > TURN_MS;
  }

  async #giveWay(signal?: AbortSignal): Promise<void> {
    await sleep(0, signal);
    this.#turnStartedAt = Date.now();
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
    const cure = CURES[errorCode(cause) as string] ?? "";
    const path = describe(key ? `${this.uri}/${key}` : this.uri);
    return new StorageError(`Cannot ${verb} ${path}: ${messageOf(cause)}${cure}`, { cause });
  }
}
