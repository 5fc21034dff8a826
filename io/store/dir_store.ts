import type { Stats } from "node:fs";
import { sleep } from "../../src/abort.ts";
import { asBytes, randomHex } from "../../src/bytes.ts";
import { type DreamError, StorageError } from "../../src/errors.ts";
import { builtin, errorCode, requireDisk, toPath } from "../../src/host.ts";
import { mapPooled } from "../../src/sync.ts";
import { describe, messageOf } from "../../src/text.ts";
import type {
  GetOptions,
  ListFilesOptions,
  PutOptions,
  Store,
  StoredBytes,
  StoredFile,
} from "./store.ts";

const DRAFTS = ".dream/tmp";
const STATS_PER_TURN = 512;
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

// The change time shows a file that was replaced by one of the same size and date.
function versionOf({ size, mtimeMs, ctimeMs }: Stats): string {
  return [size, Math.floor(mtimeMs), Math.floor(ctimeMs)].map((n) => n.toString(36)).join("-");
}

/** A folder on a local disk. Links are followed. */
export class DirStore implements Store {
  readonly uri: string;
  readonly #fs: typeof import("node:fs");
  readonly #path: typeof import("node:path");
  #hasSwept = false;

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
    let seen = 0;
    for (const name of await this.#fs.promises.readdir(this.#pathOf(folder))) {
      // Stats are several times quicker without promises, but other work must get its turn.
      if (++seen % STATS_PER_TURN === 0) await sleep(0, options.signal);
      const key = folder ? `${folder}/${name}` : name;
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

  async get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    signal?.throwIfAborted();
    try {
      // Taken first, so that a file replaced meanwhile fails a later conditional put.
      const stats = this.#stat(key);
      if (!stats?.isFile()) return undefined;
      const bytes = range
        ? await this.#readRange(key, range.start, Math.min(range.end, stats.size))
        : asBytes(await this.#fs.promises.readFile(this.#pathOf(key)));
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
    const name = `${randomHex(16)}.tmp`;
    try {
      await this.#sweepDrafts();
      return await this.#putVia(this.#pathOf(`${DRAFTS}/${name}`), key, bytes, options).catch(
        (error) => {
          if (errorCode(error) !== "EXDEV") throw error;
          // The target is on another disk, so the draft must lie beside it.
          return this.#putVia(
            this.#path.join(this.#pathOf(key), "..", `.${name}`),
            key,
            bytes,
            options,
          );
        },
      );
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
    const { link, rename, unlink, writeFile } = this.#fs.promises;
    const { ifVersion, durable } = options;
    const target = this.#pathOf(key);
    let isDraftLeft = true;
    const move = async (): Promise<boolean> => {
      await this.#withFolder(target, () => rename(draft, target));
      isDraftLeft = false;
      return true;
    };
    try {
      await this.#withFolder(draft, () => writeFile(draft, bytes));
      if (durable) await this.#flush(draft);
      if (ifVersion === undefined) return await move();
      if (ifVersion === null) {
        // A link fails if its name is taken. Where there are no links, the lock does the job.
        const isLinked = await this.#withFolder(target, () => link(draft, target)).then(
          () => true,
          () => false,
        );
        if (isLinked) return true;
      }
      return await this.#locked(async () => {
        const stats = this.#stat(key);
        if (stats && !stats.isFile()) throw new Error("a folder is in its place");
        return (stats ? versionOf(stats) : null) === ifVersion && await move();
      });
    } finally {
      if (isDraftLeft) await unlink(draft).catch(() => {});
    }
  }

  async delete(keys: readonly string[]): Promise<void> {
    await mapPooled(keys, 8, (key) =>
      this.#fs.promises.unlink(this.#pathOf(key)).catch((error) => {
        if (!isAbsent(error)) throw this.#error("delete", key, error);
      }));
  }

  async #flush(path: string): Promise<void> {
    const file = await this.#fs.promises.open(path, "r+");
    await file.sync().finally(() => file.close());
  }

  /** Makes the folder only when it turns out to be missing. */
  async #withFolder(path: string, write: () => Promise<void>): Promise<void> {
    try {
      await write();
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
      await this.#fs.promises.mkdir(this.#path.dirname(path), { recursive: true });
      await write();
    }
  }

  async #locked<T>(task: () => Promise<T>): Promise<T> {
    const key = `${DRAFTS}/lock`;
    const take = (): Promise<void> =>
      this.#fs.promises.writeFile(this.#pathOf(key), "", { flag: "wx" });
    for (;;) {
      try {
        await take();
        break;
      } catch (error) {
        if (errorCode(error) !== "EEXIST") throw error;
        const takenAt = this.#stat(key)?.mtimeMs ?? Date.now();
        if (Math.abs(Date.now() - takenAt) > STALE_LOCK_MS) await this.delete([key]);
        else await sleep(10);
      }
    }
    return await task().finally(() => this.delete([key]));
  }

  /** Removes what killed runs left half written. */
  async #sweepDrafts(): Promise<void> {
    if (this.#hasSwept) return;
    this.#hasSwept = true;
    for await (const { key } of this.list(DRAFTS)) {
      const writtenAt = this.#stat(key)?.mtimeMs ?? Date.now();
      if (Date.now() - writtenAt > STALE_DRAFT_MS) await this.delete([key]);
    }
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
