import { inspectMp4 } from "../../src/media/mp4.ts";
import { toSavedRow } from "../../src/rows/overwrite.ts";
import type { SavedRow, SavedRows } from "../../src/rows/sink.ts";
import type { Row } from "../formats/cell.ts";
import type { StoredFile } from "../store/store.ts";
import { type Contents, namesInOtherTables, readContents, type StoreContents } from "./contents.ts";
import type { ReadableDestination } from "./destination.ts";
import type { FailureLine } from "./failures.ts";
import { FileNames, hashedName } from "./file_names.ts";
import { savedAtMs, toRow, videoBytesOf, type VideoRow } from "./video_row.ts";

/** A row's video that is known to be whole. */
export interface SavedVideo extends SavedRow {
  readonly fileName: string;
  readonly savedAtMs: number;
}

/** Where a row's new video goes. */
export interface VideoPlace {
  readonly fileName: string;
  /** The version of the file that has that name now, if there is one. */
  readonly replaces?: string;
}

const SAVED_COLUMNS = ["input_digest", "input_stamp", "emulated"];

/** Reads which rows a folder or a bucket has, and whether its table is out of date. */
export async function scanDestination(
  destination: ReadableDestination,
  signal?: AbortSignal,
): Promise<{ inventory: Inventory; needsTableUpdate: boolean }> {
  const read = (): Promise<StoreContents> =>
    readContents(destination, { signal, columns: SAVED_COLUMNS });
  let contents = await read();
  let foreignNames: string[] = [];
  const unlisted = findUnlisted(contents);
  // A video that no row lists is reused by its id alone, so it must not belong to another writer.
  // If another writer saved it a moment ago, a second read finds its journal entry.
  if ([...unlisted].some((key) => key.endsWith(".mp4"))) {
    contents = await read();
    // A video that is new since the first read is ignored here. Saving its row detects the race.
    const videos = new Map(contents.videos);
    for (const key of findUnlisted(contents)) if (!unlisted.has(key)) videos.delete(key);
    contents = { ...contents, videos };
    foreignNames = await namesInOtherTables(destination, signal);
  }
  return {
    inventory: new Inventory(destination, contents, foreignNames),
    needsTableUpdate: contents.isTableStale || contents.finishedEntries.length > 0,
  };
}

/** The keys of the videos that no row names. */
function findUnlisted({ rows, lost, videos }: Contents): Set<string> {
  const unlisted = new Set(videos.keys());
  for (const row of [...rows.values(), ...lost]) unlisted.delete(row.file_name);
  return unlisted;
}

/** What a run remembers of a destination: enough to skip saved rows and to name new videos. */
export class Inventory implements SavedRows {
  /** The cells that were measured from the videos of the vendor's rows, by row id. */
  readonly measuredCells = new Map<string, Row>();
  /** The new stamps of rows whose files have changed while their content has not, by row id. */
  readonly newStamps = new Map<string, Pick<SavedRow, "digest" | "stamp">>();
  /** Adds a row for a video that the table lacks. By default nothing is written. */
  onAdopt: (row: VideoRow) => Promise<void> = () => Promise.resolve();

  readonly #destination: ReadableDestination;
  readonly #createdAtMs = Date.now();
  readonly #names: FileNames;
  readonly #saved = new Map<string, SavedVideo>();
  /** The file name of each row that does not state its video's size, until that video is read. */
  readonly #unchecked = new Map<string, string>();
  readonly #videos: ReadonlyMap<string, StoredFile>;
  readonly #unlisted: Set<string>;
  readonly #failedIds: ReadonlySet<string>;
  /** The rows that have a video and an old failure, and that this run has looked up. */
  readonly #recheckedIds = new Set<string>();

  /** `foreignNames` are the videos that belong to other tables in the same destination. */
  constructor(
    destination: ReadableDestination,
    contents: Contents,
    foreignNames: readonly string[] = [],
  ) {
    this.#destination = destination;
    this.#videos = contents.videos;
    this.#unlisted = findUnlisted(contents);
    this.#failedIds = new Set(contents.failures.keys());
    for (const row of contents.rows.values()) {
      if (videoBytesOf(row) === undefined) this.#unchecked.set(row.row_id, row.file_name);
      else this.add(row);
    }
    this.#names = new FileNames([...contents.rows.values(), ...contents.lost]);
    for (const key of this.#unlisted) this.#names.reserveUnlisted(key, destination.layout.videos);
    for (const key of foreignNames) if (this.#unlisted.delete(key)) this.#names.forbid(key);
  }

  /** How many rows are known to have a whole video. */
  get size(): number {
    return this.#saved.size;
  }

  /** Whether this run has found something that the stored table or list of failures lacks. */
  get hasUnsavedFindings(): boolean {
    return this.measuredCells.size + this.newStamps.size + this.#recheckedIds.size > 0;
  }

  hasFailed(rowId: string): boolean {
    return this.#failedIds.has(rowId);
  }

  /** Whether a failure is from an earlier run, and this run has since looked at its saved row. */
  isOutdated({ row_id, failed_at }: FailureLine): boolean {
    return this.#recheckedIds.has(row_id) && Date.parse(failed_at) < this.#createdAtMs;
  }

  async get(rowId: string): Promise<SavedVideo | undefined> {
    const saved = this.#saved.get(rowId) ?? await this.#checkListedVideo(rowId) ??
      await this.#findUnlistedVideo(rowId);
    if (saved && this.#failedIds.has(rowId)) this.#recheckedIds.add(rowId);
    if (!saved) return undefined;
    const { digest } = saved;
    return { ...saved, restamp: (stamp) => void this.newStamps.set(rowId, { digest, stamp }) };
  }

  /** Notes a row that has been saved. */
  add(row: VideoRow): void {
    const video = { ...toSavedRow(row), fileName: row.file_name, savedAtMs: savedAtMs(row) };
    this.#saved.set(row.row_id, video);
    this.#unlisted.delete(row.file_name);
  }

  /**
   * Chooses where a row's video goes. If the row has a video already, the new one takes its name.
   */
  async place(rowId: string): Promise<VideoPlace> {
    const saved = this.#saved.get(rowId);
    const fileName = saved?.fileName ??
      await this.#names.claim(this.#destination.layout.videos, rowId);
    // A video that this run saved was never listed, so `""` stands for its unknown version.
    return { fileName, replaces: this.#videos.get(fileName)?.version ?? (saved && "") };
  }

  /** Reads a video to see if it is whole. The vendor's SDK can leave one half written. */
  async #readVideo(key: string): Promise<{ mp4Bytes: Uint8Array; cells: Row } | undefined> {
    const mp4Bytes = (await this.#destination.store.get(key))?.bytes;
    const info = mp4Bytes && inspectMp4(mp4Bytes);
    return info &&
      { mp4Bytes, cells: { frame_count: info.frameCount ?? null, emulated: info.emulated } };
  }

  async #checkListedVideo(rowId: string): Promise<SavedVideo | undefined> {
    const fileName = this.#unchecked.get(rowId);
    const video = fileName && await this.#readVideo(fileName);
    this.#unchecked.delete(rowId);
    if (!video) return undefined;
    this.measuredCells.set(rowId, { ...video.cells, video_bytes: video.mp4Bytes.length });
    this.add({ ...video.cells, row_id: rowId, file_name: fileName });
    return this.#saved.get(rowId);
  }

  async #findUnlistedVideo(rowId: string): Promise<SavedVideo | undefined> {
    if (this.#unlisted.size === 0) return undefined;
    const fileName = [rowId, await hashedName(rowId)]
      .map((name) => `${this.#destination.layout.videos}/${name}.mp4`)
      .find((key) => this.#unlisted.has(key));
    const video = fileName && await this.#readVideo(fileName);
    if (!video) return undefined;
    const { cells, mp4Bytes } = video;
    const adopt = (metadata: Readonly<Record<string, unknown>>): Promise<void> =>
      this.onAdopt(toRow({ rowId, mp4Bytes, metadata: { ...metadata, ...cells } }, fileName, null));
    return { ...toSavedRow(cells), fileName, savedAtMs: 0, adopt };
  }
}
