import { abortable } from "../../../src/base/abort.ts";
import { randomHex } from "../../../src/base/bytes.ts";
import { Cache } from "../../../src/base/cache.ts";
import { StorageError, toStorageError } from "../../../src/base/errors.ts";
import { builtin } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { describe } from "../../../src/base/text.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";

interface Copy {
  readonly path: string;
  readonly size: number;
  readonly download: AbortController;
  readonly ready: Promise<void>;
  isWhole: boolean;
  users: number;
}

const PREFIX = "dream-videos-";
const PIECE_BYTES = 16 * MIB;
const IDLE_MS = 10 * 60_000;
// A live process removes its own folder long before this, so an older one is a killed process's.
const STALE_MS = 60 * 60_000;

/**
 * Temporary copies of remote videos, since ffmpeg must seek. Those not in use are dropped, oldest
 * first, to stay within a size. All go when the process exits or has long had no use for them.
 */
export class VideoCopies {
  readonly #copies: Cache<string, Copy>;
  #folder: string | undefined;
  #idleTimer: ReturnType<typeof import("node:timers").setTimeout> | undefined;

  constructor(maxBytes: number) {
    this.#copies = new Cache(maxBytes, {
      sizeOf: ({ size }) => size,
      isInUse: ({ users }) => users > 0,
      onDelete: discard,
    });
  }

  /** Runs a task on a local copy of a file. Tasks that want the same file share one download. */
  async use<T>(
    [store, file]: readonly [ReadableStore, StoredFile],
    task: (path: string) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const id = JSON.stringify([store.uri, file.key, file.version]);
    const copy = this.#copies.get(id, () => this.#start(store, file));
    copy.users++;
    builtin("node:timers").clearTimeout(this.#idleTimer);
    try {
      await abortable(copy.ready, signal);
      return await task(copy.path);
    } finally {
      if (--copy.users === 0 && !copy.isWhole) this.#copies.delete(id);
      this.#rest();
    }
  }

  /** Removes every copy. */
  readonly clear = (): void => {
    if (!this.#folder) return;
    builtin("node:timers").clearTimeout(this.#idleTimer);
    builtin("node:process").off("exit", this.clear);
    remove(this.#folder);
    this.#copies.clear();
    this.#folder = undefined;
  };

  #start(store: ReadableStore, file: StoredFile): Copy {
    const path = builtin("node:path").join(this.#folder ??= this.#open(), `${randomHex(16)}.mp4`);
    const download = new AbortController();
    const ready = fetchTo(path, [store, file], download.signal).then(() => {
      copy.isWhole = true;
    });
    const copy: Copy = { path, size: file.size, download, ready, isWhole: false, users: 0 };
    return copy;
  }

  #open(): string {
    const { mkdtempSync, readdirSync, lstatSync } = builtin("node:fs");
    const { join } = builtin("node:path");
    const root = builtin("node:os").tmpdir();
    for (const name of readdirSync(root).filter((name) => name.startsWith(PREFIX))) {
      const stats = lstatSync(join(root, name), { throwIfNoEntry: false });
      if (stats && Date.now() - stats.mtimeMs > STALE_MS) remove(join(root, name));
    }
    const folder = mkdtempSync(join(root, PREFIX));
    builtin("node:process").on("exit", this.clear);
    return folder;
  }

  /** Marks the folder as alive, and starts the wait for the next use. */
  #rest(): void {
    builtin("node:fs").utimes(this.#folder ?? "", new Date(), new Date(), () => {});
    if (this.#copies.values.some(({ users }) => users > 0)) return;
    // It must not keep the process alive.
    this.#idleTimer = builtin("node:timers").setTimeout(this.clear, IDLE_MS).unref();
  }
}

function discard(copy: Copy): void {
  copy.download.abort();
  if (copy.isWhole) remove(copy.path);
  else copy.ready.catch(() => {}).then(() => remove(copy.path));
}

function remove(path: string): void {
  try {
    builtin("node:fs").rmSync(path, { recursive: true, force: true });
  } catch {
    // It may be another user's, and no run should fail for what it could not tidy.
  }
}

/** Downloads in pieces, so that a large video is never all in memory. */
async function fetchTo(
  path: string,
  [store, { key, size, version }]: readonly [ReadableStore, StoredFile],
  signal: AbortSignal,
): Promise<void> {
  try {
    for (let start = 0; start < size; start += PIECE_BYTES) {
      const piece = await store.get(key, { range: { start, end: start + PIECE_BYTES }, signal });
      if (piece?.version !== version) {
        throw new StorageError(`Cannot read ${describe(key)}: it has just changed. Run it again`);
      }
      await builtin("node:fs").promises.appendFile(path, piece.bytes);
    }
  } catch (error) {
    throw toStorageError(`copy ${describe(key)} to the temporary folder`, error);
  }
}
