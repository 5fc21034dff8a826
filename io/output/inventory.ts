import { retry } from "../../src/http/retry.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { toSavedRow } from "../../src/rows/overwrite.ts";
import type { SavedRow, SavedRows } from "../../src/rows/sink.ts";
import type { Row } from "../formats/cell.ts";
import { LostRaceError } from "../store/store.ts";
import type { Contents } from "./contents.ts";
import type { ReadableDestination } from "./destination.ts";
import { chooseName, hashedName, isHashedName, normalizeName } from "./file_names.ts";
import type { Finding } from "./findings.ts";
import type { FoundVideo } from "./video_finder.ts";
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

const MAX_REREADS = 10;

/** A run's view of a destination: it says which rows are saved, and names new videos. */
export class Inventory implements SavedRows {
  /** What this run has learned about saved rows, until the table has it. */
  readonly findings = new Map<string, Finding>();
  /** Called after each new finding. */
  onFinding: () => void = () => {};
  /** Adds a row for a video that the table lacks. By default nothing is written. */
  onAdopt: (row: VideoRow) => Promise<void> = () => Promise.resolve();

  readonly #destination: ReadableDestination;
  readonly #createdAtMs = Date.now();
  /** The rows that this run has saved, until the table has them. */
  readonly #added = new Map<string, SavedVideo>();
  /** The id of the row that this run gave each normalized name to, until the table has that row. */
  readonly #owners = new Map<string, string>();
  #contents: Contents;
  #rereading: Promise<void> | undefined;

  constructor(destination: ReadableDestination, contents: Contents) {
    this.#destination = destination;
    this.#contents = contents;
  }

  hasFailed(rowId: string): boolean {
    return this.#contents.failures.has(rowId);
  }

  async get(rowId: string): Promise<SavedVideo | undefined> {
    const saved = this.#added.get(rowId) ??
      await this.#consistently(async () =>
        await this.#findListed(rowId) ?? await this.#findUnlisted(rowId)
      );
    if (!saved) return undefined;
    if (this.hasFailed(rowId)) this.#note(rowId, { recheckedAtMs: this.#createdAtMs });
    const { digest } = saved;
    saved.restamp = (stamp) => this.#note(rowId, { restamp: { digest, stamp } });
    return saved;
  }

  /** Notes a row that has been saved. */
  add(row: VideoRow): void {
    this.#added.set(row.row_id, toSavedVideo(row));
    this.#owners.set(normalizeName(row.file_name), row.row_id);
  }

  /** Goes on with a later reading of the destination, which has these added rows. */
  continueWith(contents: Contents, rows: readonly VideoRow[]): void {
    if (contents.startedAtMs >= this.#contents.startedAtMs) this.#contents = contents;
    for (const row of rows) {
      if (this.#added.get(row.row_id)?.savedAtMs !== savedAtMs(row)) continue;
      this.#added.delete(row.row_id);
      this.#owners.delete(normalizeName(row.file_name));
    }
  }

  /** Reads the destination again, to see all that other writers have done until now. */
  async reread(): Promise<void> {
    // A reading that is under way may have begun too early.
    await this.#rereading;
    await (this.#rereading ??= Promise.resolve(this.#contents.reread?.())
      .then((contents) => contents && this.continueWith(contents, []))
      .finally(() => this.#rereading = undefined));
  }

  /**
   * Chooses where a row's video goes. If the row has a `saved` video, the new one takes its name.
   */
  place(rowId: string, saved: SavedVideo | undefined): Promise<VideoPlace> {
    return this.#consistently(async () => {
      const { videos: folder } = this.#destination.layout;
      const fileName = saved?.fileName ??
        await chooseName({ folder, rowId }, (key) => this.#tryTake(key, rowId));
      const file = await this.#contents.findVideo(fileName);
      // A video that this run saved may not be listed yet, so `""` stands for its unknown version.
      if (saved) return { fileName, replaces: file?.version ?? "" };
      // A whole video has just been saved by another writer, so only a damaged one is replaced.
      const isDamaged = file && !await this.#readVideo(fileName);
      return { fileName, replaces: isDamaged ? file.version : undefined };
    });
  }

  /** Runs some lookups, and runs them again if another writer replaces the table meanwhile. */
  #consistently<T>(lookUp: () => Promise<T>): Promise<T> {
    return retry(lookUp, async (error, attempt) => {
      if (!(error instanceof LostRaceError) || attempt > MAX_REREADS) return undefined;
      await this.reread();
      return { delayMs: 0 };
    });
  }

  #note(rowId: string, finding: Finding): void {
    this.findings.set(rowId, { ...this.findings.get(rowId), ...finding });
    this.onFinding();
  }

  async #tryTake(key: string, rowId: string): Promise<boolean> {
    const rows = await this.#contents.findRowsNamed(key);
    if (rows.some(({ row_id }) => row_id !== rowId)) return false;
    if (await this.#contents.findVideo(key) && await this.#contents.isInOtherTable(key)) {
      return false;
    }
    const name = normalizeName(key);
    if (!this.#owners.has(name)) this.#owners.set(name, rowId);
    return this.#owners.get(name) === rowId;
  }

  async #findListed(rowId: string): Promise<SavedVideo | undefined> {
    const row = await this.#contents.findRow(rowId, () => this.#note(rowId, {}));
    if (!row || videoBytesOf(row) !== undefined) return row && toSavedVideo(row);

    // The vendor's SDK states no size, and can leave a video half written.
    const cells = this.findings.get(rowId)?.measuredCells ??
      (await this.#readVideo(row.file_name))?.cells;
    if (cells) this.#note(rowId, { measuredCells: cells });
    return cells && toSavedVideo({ ...cells, row_id: rowId, file_name: row.file_name });
  }

  /** Looks for a video that has the row's name and that no row lists. */
  async #findUnlisted(rowId: string): Promise<SavedVideo | undefined> {
    const stems = [...isHashedName(`${rowId}.mp4`) ? [] : [rowId], await hashedName(rowId)];
    for (const stem of stems) {
      const file = await this.#contents.findVideo(`${this.#destination.layout.videos}/${stem}.mp4`);
      if (!file) continue;
      // Such a video is reused by its id alone, so it must not be one that another writer has just
      // saved.
      if (file.existedAtMs >= this.#contents.startedAtMs) await this.reread();
      const saved = await this.#findListed(rowId) ?? await this.#toAdoptable(file, rowId);
      if (saved) return saved;
    }
    return undefined;
  }

  async #toAdoptable(file: FoundVideo, rowId: string): Promise<SavedVideo | undefined> {
    const video = await this.#belongsToAnother(file, rowId)
      ? undefined
      : await this.#readVideo(file.key);
    if (!video) return undefined;
    const { mp4Bytes, cells: { video_bytes: _, ...cells } } = video;
    const adopt = (metadata: Readonly<Record<string, unknown>>): Promise<void> =>
      this.onAdopt(toRow({ rowId, mp4Bytes, metadata: { ...metadata, ...cells } }, file.key, null));
    return { ...toSavedRow(cells), fileName: file.key, savedAtMs: 0, adopt };
  }

  async #belongsToAnother({ key, version }: FoundVideo, rowId: string): Promise<boolean> {
    const added = this.#added.get(this.#owners.get(normalizeName(key)) ?? "");
    const others = (await this.#contents.findRowsNamed(key)).filter((row) => row.row_id !== rowId);
    for (const name of [...others.map((row) => row.file_name), ...added ? [added.fileName] : []]) {
      // On a disk that ignores case, two names can lead to one file.
      if (name === key || (await this.#contents.findVideo(name))?.version === version) return true;
    }
    return await this.#contents.isInOtherTable(key);
  }

  /** Reads a video, and measures it if it is whole. */
  async #readVideo(key: string): Promise<{ mp4Bytes: Uint8Array; cells: Row } | undefined> {
    const mp4Bytes = (await this.#destination.store.get(key))?.bytes;
    const info = mp4Bytes && inspectMp4(mp4Bytes);
    if (!info) return undefined;
    const { frameCount: frame_count = null, emulated } = info;
    return { mp4Bytes, cells: { frame_count, emulated, video_bytes: mp4Bytes.length } };
  }
}

function toSavedVideo(row: VideoRow): SavedVideo {
  const { digest, stamp, emulated } = toSavedRow(row);
  return { digest, stamp, emulated, fileName: row.file_name, savedAtMs: savedAtMs(row) };
}
