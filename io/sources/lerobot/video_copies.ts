import { abortable } from "../../../src/base/abort.ts";
import { randomHex } from "../../../src/base/bytes.ts";
import { Cache } from "../../../src/base/cache.ts";
import { StorageError, toStorageError } from "../../../src/base/errors.ts";
import { builtin } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { describe } from "../../../src/base/text.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";

/** A video file and the store that holds it. */
export interface StoredVideo {
  readonly store: ReadableStore;
  readonly file: StoredFile;
}

interface Copy {
  readonly path: string;
  readonly size: number;
  readonly download: AbortController;
  readonly ready: Promise<void>;
  isComplete: boolean;
  users: number;
}

const PREFIX = "dream-videos-";
const PIECE_BYTES = 16 * MIB;
const IDLE_MS = 10 * 60_000;
// A running process removes its folder much sooner, so an older folder was left by a killed one.
const STALE_MS = 60 * 60_000;

/**
 * Temporary copies of remote videos, which ffmpeg needs because it must seek. To stay within a
 * size, unused copies are removed, least recently used first. All copies are removed when the
 * process exits, or when none has been used for a long time.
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
    { store, file }: StoredVideo,
    task: (path: string) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const id = JSON.stringify([store.uri, file.key, file.version]);
    const copy = this.#copies.getOrCreate(id, () => this.#startCopy(store, file));
    copy.users++;
    builtin("node:timers").clearTimeout(this.#idleTimer);
    try {
      await abortable(copy.ready, signal);
      return await task(copy.path);
    } finally {
      if (--copy.users === 0 && !copy.isComplete) this.#copies.delete(id);
      this.#afterUse();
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

  #startCopy(store: ReadableStore, file: StoredFile): Copy {
    this.#folder ??= this.#createFolder();
    const path = builtin("node:path").join(this.#folder, `${randomHex(16)}.mp4`);
    const download = new AbortController();
    const ready = downloadTo(path, { store, file }, download.signal).then(() => {
      copy.isComplete = true;
    });
    const copy: Copy = { path, size: file.size, download, ready, isComplete: false, users: 0 };
    return copy;
  }

  #createFolder(): string {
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

  /** Updates the folder's time so that it does not look stale, and starts the idle timer. */
  #afterUse(): void {
    builtin("node:fs").utimes(this.#folder ?? "", new Date(), new Date(), () => {});
    if (this.#copies.values.some(({ users }) => users > 0)) return;
    // The timer must not keep the process alive.
    this.#idleTimer = builtin("node:timers").setTimeout(this.clear, IDLE_MS).unref();
  }
}

function discard(copy: Copy): void {
  copy.download.abort();
  if (copy.isComplete) remove(copy.path);
  else copy.ready.catch(() => {}).then(() => remove(copy.path));
}

function remove(path: string): void {
  try {
    builtin("node:fs").rmSync(path, { recursive: true, force: true });
  } catch {
    // The path may belong to another user. A failed cleanup must not fail the run.
  }
}

/** Downloads in pieces, so that a large video is never all in memory. */
async function downloadTo(
  path: string,
  { store, file: { key, size, version } }: StoredVideo,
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
