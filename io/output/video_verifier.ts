import { mapPooled } from "../../src/base/sync.ts";
import { crc32 } from "../../src/media/deflate.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import type { ReadableStore, StoredFile } from "../store/store.ts";
import { type Entry, READS_AT_ONCE } from "./journal.ts";
import { savedAtMs, videoBytesOf, type VideoRow } from "./video_row.ts";

/** Whether a row's video is listed, is not empty, and has the size that the row states, if any. */
export function hasExpectedSize(row: VideoRow, videos: ReadonlyMap<string, StoredFile>): boolean {
  const size = videos.get(row.file_name)?.size;
  return Boolean(size) && size === (videoBytesOf(row) ?? size);
}

/** Checks rows against their videos. It reads a video only if the listed size is not enough. */
export class VideoVerifier {
  readonly #store: ReadableStore;
  readonly #videos: ReadonlyMap<string, StoredFile>;
  readonly #signal: AbortSignal | undefined;

  constructor(store: ReadableStore, videos: ReadonlyMap<string, StoredFile>, signal?: AbortSignal) {
    this.#store = store;
    this.#videos = videos;
    this.#signal = signal;
  }

  /**
   * Resolves to a table row with its video's current size, or to `undefined` if the video is
   * missing or damaged.
   */
  async verifyRow(row: VideoRow): Promise<VideoRow | undefined> {
    if (hasExpectedSize(row, this.#videos)) return row;
    // A whole video of another size was tagged or re-encoded. It still counts as the paid video.
    const video = await this.#read(row);
    return video && inspectMp4(video) && { ...row, video_bytes: video.length };
  }

  /** Finds the journal entries whose own video has been written. */
  async findCompleted(
    entries: readonly Entry[],
    tableRows: ReadonlyMap<string, VideoRow>,
  ): Promise<Set<Entry>> {
    const disputedIds = findDisputedIds(entries, tableRows);
    const isComplete = await mapPooled(entries, READS_AT_ONCE, async (entry) => {
      const { row, videoCrc32, replaces } = entry;
      if (!row || !hasExpectedSize(row, this.#videos)) return false;
      const isInTable = savedAtMs(tableRows.get(row.row_id)) === savedAtMs(row);
      if (isInTable || !(replaces || disputedIds.has(row.row_id))) return true;
      const video = await this.#read(row);
      return video !== undefined && crc32(video) === videoCrc32;
    });
    return new Set(entries.filter((_, index) => isComplete[index]));
  }

  async #read({ file_name: key }: VideoRow): Promise<Uint8Array | undefined> {
    if (!this.#videos.has(key)) return undefined;
    return (await this.#store.get(key, { signal: this.#signal }))?.bytes;
  }
}

/**
 * Finds the ids that have rows with different digests, so that the video could belong to either.
 */
function findDisputedIds(
  entries: readonly Entry[],
  tableRows: ReadonlyMap<string, VideoRow>,
): Set<string> {
  const digests = new Map<string, unknown>();
  const disputed = new Set<string>();
  for (const { row } of entries) {
    if (!row) continue;
    const other = tableRows.get(row.row_id)?.input_digest ?? digests.get(row.row_id);
    if (other && other !== row.input_digest) disputed.add(row.row_id);
    digests.set(row.row_id, row.input_digest);
  }
  return disputed;
}
