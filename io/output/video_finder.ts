import { encodeText } from "../../src/base/bytes.ts";
import { Semaphore } from "../../src/base/sync.ts";
import { compareKeys, isContained, type StoredFile } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { RangeCache } from "./range_cache.ts";

/** A video, and a time by which it had surely been written. */
export interface FoundVideo extends StoredFile {
  readonly existedAtMs: number;
}

/** Every file of a folder after one key, up to another or to the end. */
interface ListedRange {
  readonly folder: string;
  readonly after: string;
  readonly last: string | undefined;
  readonly files: ReadonlyMap<string, StoredFile>;
  readonly startedAtMs: number;
  readonly endedAtMs: number;
}

const FILES_PER_RANGE = 1000;
const RANGES_KEPT = 8;
const MAX_KEY_BYTES = 900;
// A disk on the network stamps files by its own clock.
const CLOCK_MARGIN_MS = 60_000;

/**
 * Finds the videos of a destination by key. In a bucket it lists a thousand at a time, so lookups
 * in the order of the keys cost one request for each thousand.
 */
export class VideoFinder {
  readonly #destination: Destination;
  readonly #ranges = new RangeCache<ListedRange>(RANGES_KEPT);
  readonly #listing = new Semaphore(1);
  readonly #begunFolders = new Set<string>();

  constructor(destination: Destination) {
    this.#destination = destination;
  }

  /**
   * Looks up a video. `expectedAtMs` is when a row that names it was read. Such a video counts as
   * missing only if that is certain, because its row would be bought again.
   */
  async find(key: string, expectedAtMs?: number): Promise<FoundVideo | undefined> {
    if (this.#destination.store.isLocal) return await this.#stat(key);
    const folder = this.#folderOf(key);
    const range = this.#findRange(folder, key) ?? await this.#listRange(folder, key);
    const file = range?.files.get(key);
    if (range && file) {
      return { key, size: file.size, version: file.version, existedAtMs: range.endedAtMs };
    }
    if (!range || expectedAtMs === undefined) return undefined;
    const isWholeFolder = range.after === "" && range.last === undefined;
    return isWholeFolder && range.startedAtMs > expectedAtMs ? undefined : await this.#stat(key);
  }

  async #stat(key: string): Promise<FoundVideo | undefined> {
    const file = isPossibleKey(key) ? await this.#destination.store.stat(key) : undefined;
    const writtenByMs = (file?.writtenAtMs ?? Infinity) + CLOCK_MARGIN_MS;
    return file && { ...file, existedAtMs: Math.min(Date.now(), writtenByMs) };
  }

  /** An earlier run may have put its videos in another folder. */
  #folderOf(key: string): string {
    const { videos } = this.#destination.layout;
    return key.startsWith(`${videos}/`) ? videos : key.slice(0, Math.max(0, key.indexOf("/")));
  }

  #findRange(folder: string, key: string): ListedRange | undefined {
    return this.#ranges.find((range) =>
      range.folder === folder && compareKeys(range.after, key) < 0 &&
      (range.last === undefined || compareKeys(key, range.last) <= 0)
    );
  }

  async #listRange(folder: string, key: string): Promise<ListedRange | undefined> {
    if (!isPossibleKey(key)) return undefined;
    return await this.#listing.run(async () => {
      // Most folders are so small that their first range is all of them.
      if (!this.#begunFolders.has(folder)) await this.#list(folder, "", "");
      this.#begunFolders.add(folder);
      // S3 repeats `after` in its reply, and XML cannot hold a control code.
      const after = key.slice(0, -1).replace(/\p{Cc}.*/su, "");
      return this.#findRange(folder, key) ?? await this.#list(folder, after, key);
    });
  }

  /** Lists a range that reaches at least to `key`. */
  async #list(folder: string, after: string, key: string): Promise<ListedRange> {
    const startedAtMs = Date.now();
    const files = new Map<string, StoredFile>();
    let last: string | undefined;
    for await (const file of this.#destination.store.list(folder, { after, shallow: !folder })) {
      files.set(file.key, file);
      if (files.size < FILES_PER_RANGE || compareKeys(file.key, key) < 0) continue;
      last = file.key;
      break;
    }
    const range = { folder, after, last, files, startedAtMs, endedAtMs: Date.now() };
    return this.#ranges.add(after, range);
  }
}

/** A table may name any path, and a row may have any id. */
function isPossibleKey(key: string): boolean {
  return isContained(key) && key.isWellFormed() && encodeText(key).length <= MAX_KEY_BYTES;
}
