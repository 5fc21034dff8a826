// Videos wait for their commit in a folder destination whose journal is never folded.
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
  /** Its `file_name` is its video's in the spool; its name on the Hub is chosen at the commit. */
  readonly row: VideoRow;
  /** The key of its journal entry. A row whose video is on the Hub already has none. */
  readonly key?: string;
}

// A Worker has 128 MB, and an upload holds a few copies beside these.
const MEMORY_BYTES = 32 * MIB;
const REPLACING = ".overwrite.mp4";

/** Whether a row may replace one that was made from other inputs. */
export function mayOverwrite({ row }: SpooledRow): boolean {
  return row.file_name.endsWith(REPLACING);
}

/** Holds what is paid for until it is on the Hub. Runs may share one. */
export class Spool implements Destination {
  readonly store: Store;
  readonly layout = HUB_LAYOUT;

  /** The spool of one dataset on one Hub. It writes nothing yet. */
  static async of(endpoint: string, repo: string, folder?: string | URL): Promise<Spool> {
    if (!hasDisk() && folder === undefined) return new Spool(new MemoryStore());
    const name = `${repo.replace("/", "--")}-${(await sha256(endpoint)).slice(0, 8)}`;
    const parent = new DirStore(folder ?? toPath(`${hubHome()}/dream-spool`));
    return new Spool(new DirStore(`${parent.uri}/${name}`));
  }

  private constructor(store: Store) {
    this.store = store;
  }

  /** Whether what it holds outlasts the process. */
  get isLasting(): boolean {
    return !(this.store instanceof MemoryStore);
  }

  /** Whether it must be emptied before it takes more. */
  get isFull(): boolean {
    return this.store instanceof MemoryStore && this.store.size >= MEMORY_BYTES;
  }

  /** Proves that it can be written, and removes what killed runs left half done. */
  async prepare(signal?: AbortSignal): Promise<void> {
    try {
      await prepareDestination(this, signal);
      const { torn } = await this.#readRows(signal);
      await this.remove(torn.filter(({ key = "" }) => isAbandoned(key)));
    } catch (cause) {
      signal?.throwIfAborted();
      const cure =
        "Videos wait there for their commit: set spoolDir (--spool-dir) to use another folder";
      throw new StorageError(`${messageOf(cause)}. ${cure}`, { cause });
    }
  }

  /** The rows whose videos are whole, oldest first. */
  async waiting(signal?: AbortSignal): Promise<SpooledRow[]> {
    await checkFormat(this.store, signal);
    return (await this.#readRows(signal)).whole.sort((a, b) => savedAtMs(a.row) - savedAtMs(b.row));
  }

  /** The videos that were set aside. */
  conflicts(): Promise<StoredFile[]> {
    return listAll(this.store, CONFLICTS_FOLDER);
  }

  /** Names a video in the spool. The name also records whether it may replace a saved row. */
  place({ overwrite }: RolloutRecord): VideoPlace {
    return { fileName: `${this.layout.videos}/${randomHex(16)}${overwrite ? REPLACING : ".mp4"}` };
  }

  /** Removes rows. Their entries go last, so that no file is left that nothing names. */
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
  async #readRows(signal?: AbortSignal): Promise<{ whole: SpooledRow[]; torn: SpooledRow[] }> {
    const entries = await readJournal(this, { signal });
    const videos = await listFolders(this.store, [this.layout.videos], signal);
    const items = entries.flatMap(({ row, key }) => row ? [{ row, key }] : []);
    return {
      whole: items.filter(({ row }) => hasExpectedSize(row, videos)),
      torn: items.filter(({ row }) => !hasExpectedSize(row, videos)),
    };
  }
}
