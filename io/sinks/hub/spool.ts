// Videos wait for their commit in the spool. It is a destination with a journal but no table.
import { randomHex, sha256 } from "../../../src/base/bytes.ts";
import { StorageError } from "../../../src/base/errors.ts";
import { hasDisk, toPath } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { describe, messageOf } from "../../../src/base/text.ts";
import type { RolloutRecord } from "../../../src/rows/sink.ts";
import { checkFormat, type Destination, prepareDestination } from "../../output/destination.ts";
import { HUB_LAYOUT } from "../../output/hub_contents.ts";
import type { VideoPlace } from "../../output/inventory.ts";
import { isAbandoned, readJournal } from "../../output/journal.ts";
import { CONFLICTS_FOLDER } from "../../output/layout.ts";
import { recordedFileName, savedAtMs, type VideoRow } from "../../output/video_row.ts";
import { hasExpectedSize } from "../../output/video_verifier.ts";
import { DirStore } from "../../store/dir_store.ts";
import { hubHome } from "../../store/hub_settings.ts";
import { MemoryStore } from "../../store/memory_store.ts";
import { listAll, listFolders, type Store, type StoredFile } from "../../store/store.ts";

/** A row that is not on the Hub yet. */
export interface SpooledRow {
  /** The row. Its `file_name` is a key in the spool; the commit chooses the name on the Hub. */
  readonly row: VideoRow;
  /** The key of its journal entry. A row whose video is on the Hub already has none. */
  readonly key?: string;
}

// A Worker has 128 MB, and an upload needs room for a few more copies of its videos.
const MAX_MEMORY_BYTES = 32 * MIB;
const OVERWRITE_SUFFIX = ".overwrite.mp4";

/** Whether a row may replace one that was made from other inputs. */
export function mayOverwrite({ row }: SpooledRow): boolean {
  return row.file_name.endsWith(OVERWRITE_SUFFIX);
}

/** Holds paid videos until they are on the Hub. Several runs may share one spool. */
export class Spool implements Destination {
  readonly store: Store;
  readonly layout = HUB_LAYOUT;

  /** Returns the spool for one dataset on one Hub. It writes nothing yet. */
  static async of(endpoint: string, repo: string, folder?: string | URL): Promise<Spool> {
    if (!hasDisk() && folder === undefined) return new Spool(new MemoryStore());
    const name = `${repo.replace("/", "--")}-${(await sha256(endpoint)).slice(0, 8)}`;
    const parent = new DirStore(folder ?? toPath(`${hubHome()}/dream-spool`));
    return new Spool(new DirStore(`${parent.uri}/${name}`));
  }

  private constructor(store: Store) {
    this.store = store;
  }

  /** Whether the spool's files survive the end of the process. */
  get isOnDisk(): boolean {
    return !(this.store instanceof MemoryStore);
  }

  /** Whether the spool must be emptied before it takes more videos. */
  get isFull(): boolean {
    return this.store instanceof MemoryStore && this.store.size >= MAX_MEMORY_BYTES;
  }

  /** Proves that the spool can be written, and removes incomplete rows that killed runs left. */
  async prepare(signal?: AbortSignal): Promise<void> {
    try {
      await prepareDestination(this, signal);
      const { incomplete } = await this.#readRows(signal);
      await this.remove(incomplete.filter(({ key = "" }) => isAbandoned(key)));
    } catch (cause) {
      signal?.throwIfAborted();
      const advice =
        "Videos wait there for their commit: set spoolDir (--spool-dir) to use another folder";
      throw new StorageError(`${messageOf(cause)}. ${advice}`, { cause });
    }
  }

  /** Reads the rows whose videos are whole, oldest first. */
  async rows(signal?: AbortSignal): Promise<SpooledRow[]> {
    await checkFormat(this.store, signal);
    return (await this.#readRows(signal)).whole.sort((a, b) => savedAtMs(a.row) - savedAtMs(b.row));
  }

  /** Lists the paid videos whose rows already had a different video. */
  conflicts(): Promise<StoredFile[]> {
    return listAll(this.store, CONFLICTS_FOLDER);
  }

  /** Names a video in the spool. The name also records whether it may replace a saved row. */
  place({ overwrite }: RolloutRecord): VideoPlace {
    const suffix = overwrite ? OVERWRITE_SUFFIX : ".mp4";
    return { fileName: `${this.layout.videos}/${randomHex(16)}${suffix}` };
  }

  /** Removes rows. Their journal entries are deleted last, so that no video is left without one. */
  async remove(items: readonly SpooledRow[]): Promise<void> {
    const spooled = items.filter(({ key }) => key);
    const videos = spooled.map(({ row }) => row.file_name);
    await this.store.delete([...videos, ...videos.map(recordedFileName)]);
    await this.store.delete(spooled.flatMap(({ key }) => key ?? []));
  }

  /** Reads a file that must be there. */
  async read(key: string): Promise<Uint8Array> {
    const found = await this.store.get(key);
    if (found) return found.bytes;
    throw new StorageError(`Cannot read ${describe(`${this.store.uri}/${key}`)}: it is gone`);
  }

  /** Reads the journal, and separates the rows whose videos are whole from the others. */
  async #readRows(signal?: AbortSignal): Promise<Record<"whole" | "incomplete", SpooledRow[]>> {
    const entries = await readJournal(this, { signal });
    const videos = await listFolders(this.store, [this.layout.videos], { signal });
    const items = entries.flatMap(({ row, key }) => row ? [{ row, key }] : []);
    const isWhole = ({ row }: SpooledRow): boolean =>
      hasExpectedSize(row, videos.get(row.file_name));
    return { whole: items.filter(isWhole), incomplete: items.filter((item) => !isWhole(item)) };
  }
}
