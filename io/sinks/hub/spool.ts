// Videos wait for their commit in a folder destination whose journal is never folded.
import type { RolloutRecord } from "../../../src/rows/sink.ts";
import { randomHex, sha256 } from "../../../src/base/bytes.ts";
import { StorageError } from "../../../src/base/errors.ts";
import { hasDisk, toPath } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { describe, messageOf } from "../../../src/base/text.ts";
import { checkFormat } from "../../output/contents.ts";
import { addEntry, decodeEntry, writtenAtMs } from "../../output/journal.ts";
import { CONFLICTS_FOLDER } from "../../output/layout.ts";
import {
  recordedFileName,
  savedAtMs,
  toRow,
  videoBytesOf,
  type VideoRow,
} from "../../output/video_row.ts";
import { tryDestination } from "../store_sink.ts";
import { DirStore } from "../../store/dir_store.ts";
import { listAll, type Store, type StoredFile } from "../../store/store.ts";
import { LAYOUT } from "../../output/hub_contents.ts";
import { MemoryStore } from "../../store/memory_store.ts";
import { hubHome } from "../../store/hub_settings.ts";

/** A row that is not on the Hub yet. */
export interface Waiting {
  /** Its `file_name` is its video's in the spool; its name on the Hub is chosen at the commit. */
  readonly row: VideoRow;
  /** Its entry in the journal. A row whose video is on the Hub already has none. */
  readonly entry?: string;
}

// A Worker has 128 MB, and an upload holds a few copies beside these.
const MEMORY_BYTES = 32 * MIB;
const REPLACING = ".overwrite.mp4";
// An entry with no video may be another run's, about to be completed; but not after this long.
const ABANDONED_AFTER_MS = 24 * 60 * 60_000;

/** Whether a row may replace one that was made from other inputs. */
export function mayOverwrite({ row }: Waiting): boolean {
  return row.file_name.endsWith(REPLACING);
}

/** Holds what is paid for until it is on the Hub. Runs may share one. */
export class Spool {
  readonly store: Store;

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
      await tryDestination({ store: this.store, layout: LAYOUT }, signal);
      const { torn } = await this.#read(signal);
      await this.remove(
        torn.filter(({ entry = "" }) => Date.now() - writtenAtMs(entry) > ABANDONED_AFTER_MS),
      );
    } catch (cause) {
      signal?.throwIfAborted();
      throw new StorageError(
        `${
          messageOf(cause)
        }. Videos wait there for their commit: set spoolDir (--spool-dir) to use another folder`,
        { cause },
      );
    }
  }

  /** The rows whose videos are whole, oldest first. */
  async waiting(signal?: AbortSignal): Promise<Waiting[]> {
    await checkFormat(this.store, signal);
    return (await this.#read(signal)).whole.sort((a, b) => savedAtMs(a.row) - savedAtMs(b.row));
  }

  /** The videos that were set aside. */
  conflicts(): Promise<StoredFile[]> {
    return listAll(this.store, CONFLICTS_FOLDER);
  }

  /** Adds a row. Its video comes last, since that is what makes it count. */
  async add(record: RolloutRecord, savedAt: Date): Promise<Waiting> {
    const key = `${LAYOUT.videos}/${randomHex(16)}${record.overwrite ? REPLACING : ".mp4"}`;
    const row = toRow(record, key, savedAt);
    const [entry] = await addEntry(this.store, LAYOUT, { row });
    if (record.recordedMp4Bytes) {
      await this.store.put(recordedFileName(key), record.recordedMp4Bytes);
    }
    await this.store.put(key, record.mp4Bytes);
    return { row, entry };
  }

  /** Removes rows. Their entries go last, so that no file is left that nothing names. */
  async remove(items: readonly Waiting[]): Promise<void> {
    const spooled = items.filter(({ entry }) => entry);
    const videos = spooled.map(({ row }) => row.file_name);
    await this.store.delete([...videos, ...videos.map(recordedFileName)]);
    await this.store.delete(spooled.flatMap(({ entry }) => entry ?? []));
  }

  /** Reads a file that must be there. */
  async read(key: string): Promise<Uint8Array> {
    const found = await this.store.get(key);
    if (found) return found.bytes;
    throw new StorageError(`Cannot read ${describe(`${this.store.uri}/${key}`)}: it is gone`);
  }

  async #read(signal?: AbortSignal): Promise<{ whole: Waiting[]; torn: Waiting[] }> {
    const entries = await listAll(this.store, LAYOUT.journal, { signal });
    const videos = await listAll(this.store, LAYOUT.videos, { signal });
    const sizes = new Map(videos.map(({ key, size }) => [key, size]));
    const items = await mapPooled(entries, 8, async ({ key: entry }) => {
      const { row } = decodeEntry((await this.store.get(entry))?.bytes ?? new Uint8Array());
      return row ? [{ row, entry }] : [];
    });
    const isWhole = ({ row }: Waiting): boolean =>
      sizes.get(row.file_name) === (videoBytesOf(row) ?? -1);
    return {
      whole: items.flat().filter(isWhole),
      torn: items.flat().filter((item) => !isWhole(item)),
    };
  }
}
