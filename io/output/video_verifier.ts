import { crc32 } from "../../src/media/deflate.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import type { ReadableStore, StoredFile } from "../store/store.ts";
import type { RowEntry } from "./journal.ts";
import { savedAtMs, videoBytesOf, type VideoRow } from "./video_row.ts";

/** A row as its video shows it to be. */
export interface VerifiedRow {
  /** The newest row whose video is there. It is the table's own object if nothing has changed. */
  readonly row: VideoRow | undefined;
  /** The journal entries whose own video has been written. */
  readonly completed: readonly RowEntry[];
}

/** Whether a row's video is there, is not empty, and has the size that the row states, if any. */
export function hasExpectedSize(row: VideoRow, video: StoredFile | undefined): boolean {
  const size = video?.size;
  return Boolean(size) && size === (videoBytesOf(row) ?? size);
}

/** Checks rows against their videos. It reads a video only if its size is not enough. */
export class VideoVerifier {
  readonly #store: ReadableStore;
  readonly #findVideo: (key: string) => Promise<StoredFile | undefined>;

  constructor(store: ReadableStore, findVideo: (key: string) => Promise<StoredFile | undefined>) {
    this.#store = store;
    this.#findVideo = findVideo;
  }

  /** Decides between the table's row for an id and the journal's entries for it. */
  async verify(stored: VideoRow | undefined, entries: readonly RowEntry[]): Promise<VerifiedRow> {
    const tableRow = stored && await this.#verifyTableRow(stored);
    const completed: RowEntry[] = [];
    let row = tableRow;
    for (const entry of entries) {
      if (!await this.#isCompleted(entry, tableRow, entries)) continue;
      completed.push(entry);
      if (!row || savedAtMs(entry.row) > savedAtMs(row)) row = entry.row;
    }
    return { row, completed };
  }

  /** Resolves to the row with its video's current size, unless the video is missing or damaged. */
  async #verifyTableRow(row: VideoRow): Promise<VideoRow | undefined> {
    const file = await this.#findVideo(row.file_name);
    if (hasExpectedSize(row, file)) return row;
    // A whole video of another size was tagged or re-encoded. It still counts as the paid video.
    const video = file && (await this.#store.get(file.key))?.bytes;
    if (!video || !inspectMp4(video)) return undefined;
    return video.length === videoBytesOf(row) ? row : { ...row, video_bytes: video.length };
  }

  async #isCompleted(
    { row, videoCrc32, replaces }: RowEntry,
    tableRow: VideoRow | undefined,
    entries: readonly RowEntry[],
  ): Promise<boolean> {
    const file = await this.#findVideo(row.file_name);
    // If the rows of an id have different digests, the video could belong to any of them.
    const isDisputed = [tableRow, ...entries.map((entry) => entry.row)]
      .some((other) => other?.input_digest && other.input_digest !== row.input_digest);
    const isInTable = savedAtMs(tableRow) === savedAtMs(row);
    if (isInTable || !(replaces || isDisputed)) return hasExpectedSize(row, file);
    // The size is not compared, because it may have been listed before the video was replaced.
    const video = file && (await this.#store.get(file.key))?.bytes;
    return video !== undefined && crc32(video) === videoCrc32;
  }
}
