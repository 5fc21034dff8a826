import { crc32 } from "../../src/media/deflate.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { mapPooled } from "../../src/base/sync.ts";
import type { ReadableStore, StoredFile } from "../store/store.ts";
import type { Entry } from "./journal.ts";
import { savedAtMs, videoBytesOf, type VideoRow } from "./video_row.ts";

/** How many files of a destination are read at a time. */
export const READS_AT_ONCE = 16;

/** Holds rows and entries up against the videos. A listed size is enough, unless there is doubt. */
export class Evidence {
  readonly #store: ReadableStore;
  readonly #videos: ReadonlyMap<string, StoredFile>;
  readonly #signal: AbortSignal | undefined;

  constructor(store: ReadableStore, videos: ReadonlyMap<string, StoredFile>, signal?: AbortSignal) {
    this.#store = store;
    this.#videos = videos;
    this.#signal = signal;
  }

  /** A row of the table as it should now stand, or `undefined` if its video is gone or torn. */
  async confirmRow(row: VideoRow): Promise<VideoRow | undefined> {
    if (this.#hasSize(row)) return row;
    // A whole video of another size has been tagged or encoded again, and is still paid for.
    const video = await this.#read(row);
    return video && inspectMp4(video) && { ...row, video_bytes: video.length };
  }

  /** Tells for each entry whether the video that is there is its own. */
  confirmEntries(
    entries: readonly Entry[],
    listed: ReadonlyMap<string, VideoRow>,
  ): Promise<boolean[]> {
    const digests = new Map<string, unknown>();
    const contested = new Set<string>();
    for (const { row } of entries) {
      if (!row) continue;
      const rival = listed.get(row.row_id)?.input_digest ?? digests.get(row.row_id);
      if (rival && rival !== row.input_digest) contested.add(row.row_id);
      digests.set(row.row_id, row.input_digest);
    }
    return mapPooled(entries, READS_AT_ONCE, async ({ row, videoCrc32, replaces }) => {
      if (!row || !this.#hasSize(row)) return false;
      const isFolded = savedAtMs(listed.get(row.row_id)) === savedAtMs(row);
      if (isFolded || !(replaces || contested.has(row.row_id))) return true;
      const video = await this.#read(row);
      return video !== undefined && crc32(video) === videoCrc32;
    });
  }

  #hasSize(row: VideoRow): boolean {
    const size = this.#videos.get(row.file_name)?.size;
    return Boolean(size) && size === (videoBytesOf(row) ?? size);
  }

  async #read({ file_name: key }: VideoRow): Promise<Uint8Array | undefined> {
    if (!this.#videos.has(key)) return undefined;
    return (await this.#store.get(key, { signal: this.#signal }))?.bytes;
  }
}
