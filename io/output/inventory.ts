import type { SavedRow, SavedRows } from "../../src/rows/sink.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import type { ReadableStore, StoredFile } from "../store/store.ts";
import type { Row } from "../formats/cell.ts";
import { type Contents, namesInOtherTables, readContents } from "./contents.ts";
import { FileNames, hashedName } from "./file_names.ts";
import type { Layout } from "./layout.ts";
import { savedAtMs, toRow, toSavedRow, videoBytesOf, type VideoRow } from "./video_row.ts";

/** A row whose video is whole. */
export interface Held extends SavedRow {
  readonly fileName: string;
  readonly savedAtMs: number;
}

/** Where a row's new video goes. */
export interface Place {
  readonly fileName: string;
  /** The file that is there now. */
  readonly replaces: StoredFile | undefined;
}

const SAVED_COLUMNS = ["input_digest", "input_stamp", "emulated"];

function toHeld(row: VideoRow): Held {
  return { ...toSavedRow(row), fileName: row.file_name, savedAtMs: savedAtMs(row) };
}

/** What a run remembers of a destination: just enough to skip rows and to name new videos. */
export class Inventory implements SavedRows {
  /** What was learnt by reading the videos of rows that the vendor's SDK listed. */
  readonly findings = new Map<string, Row>();
  /** Saved rows with an old failure that this run has looked at again. */
  readonly revisited = new Set<string>();
  /** Whether the journal holds work that the table lacks. */
  readonly hasBacklog: boolean;
  /** Lists a video that no row does. Left as it is, the inventory writes nothing. */
  onAdopt: (row: VideoRow) => Promise<void> = () => Promise.resolve();

  readonly #store: ReadableStore;
  readonly #layout: Layout;
  readonly #names = new FileNames();
  readonly #held = new Map<string, Held>();
  /** The file names of rows that do not say how large their video should be. */
  readonly #unchecked = new Map<string, string>();
  readonly #videos: Map<string, StoredFile>;
  readonly #unlisted: Set<string>;
  readonly #failed: ReadonlySet<string>;

  /** Reads a destination. */
  static async read(
    store: ReadableStore,
    layout: Layout,
    signal?: AbortSignal,
  ): Promise<Inventory> {
    const read = (): Promise<Contents> =>
      readContents(store, layout, { signal, columns: SAVED_COLUMNS });
    const first = new Inventory(store, layout, await read());
    if (![...first.#unlisted].some((key) => key.endsWith(".mp4"))) return first;

    // An unlisted video is reused by its id alone, so it must surely be nobody else's. The entry
    // of one that a rival saved a moment ago shows at a second look.
    const inventory = new Inventory(store, layout, await read());
    for (const key of inventory.#unlisted) {
      if (first.#unlisted.has(key)) continue;
      // It is newer than the first look, and is met again as a race when its row is saved.
      inventory.#unlisted.delete(key);
      inventory.#videos.delete(key);
    }
    for (const key of await namesInOtherTables(store, layout, signal)) {
      if (inventory.#unlisted.delete(key)) inventory.#names.forbid(key);
    }
    return inventory;
  }

  constructor(store: ReadableStore, layout: Layout, contents: Contents) {
    this.#store = store;
    this.#layout = layout;
    this.#videos = new Map(contents.videos);
    this.#unlisted = new Set(contents.videos.keys());
    this.#failed = new Set(contents.failures.keys());
    this.hasBacklog = contents.isTableStale || contents.spentKeys.length > 0;
    for (const row of contents.rows.values()) {
      if (videoBytesOf(row) === undefined) this.#unchecked.set(row.row_id, row.file_name);
      else this.#held.set(row.row_id, toHeld(row));
    }
    for (const row of [...contents.rows.values(), ...contents.lost]) {
      this.#unlisted.delete(row.file_name);
      this.#names.take(row.file_name, row.row_id);
    }
    for (const key of this.#unlisted) {
      this.#names.take(key, key.slice(layout.videos.length + 1, -".mp4".length));
    }
  }

  /** How many rows are known to be whole. */
  get size(): number {
    return this.#held.size;
  }

  hasFailed(rowId: string): boolean {
    return this.#failed.has(rowId);
  }

  async get(rowId: string): Promise<Held | undefined> {
    const held = this.#held.get(rowId) ?? await this.#checkListed(rowId) ??
      await this.#findUnlisted(rowId);
    if (held && this.#failed.has(rowId)) this.revisited.add(rowId);
    return held;
  }

  /** Notes a row that has been saved. */
  add(row: VideoRow): void {
    this.#held.set(row.row_id, toHeld(row));
    this.#unlisted.delete(row.file_name);
  }

  /** Chooses where a row's video goes: where its old one is, if it has one. */
  async place(rowId: string): Promise<Place> {
    const fileName = this.#held.get(rowId)?.fileName ??
      await this.#names.claim(this.#layout.videos, rowId);
    const own = this.#held.has(rowId) ? { key: fileName, size: 0, version: "" } : undefined;
    return { fileName, replaces: this.#videos.get(fileName) ?? own };
  }

  /** The vendor's SDK does not write videos atomically, so each is read once to see if it is whole. */
  async #readVideo(key: string): Promise<{ mp4Bytes: Uint8Array; cells: Row } | undefined> {
    const mp4Bytes = (await this.#store.get(key))?.bytes;
    const info = mp4Bytes && inspectMp4(mp4Bytes);
    return info &&
      { mp4Bytes, cells: { frame_count: info.frameCount ?? null, emulated: info.emulated } };
  }

  async #checkListed(rowId: string): Promise<Held | undefined> {
    const fileName = this.#unchecked.get(rowId);
    const video = fileName === undefined ? undefined : await this.#readVideo(fileName);
    this.#unchecked.delete(rowId);
    if (!fileName || !video) return undefined;
    this.findings.set(rowId, { ...video.cells, video_bytes: video.mp4Bytes.length });
    this.add({ ...video.cells, row_id: rowId, file_name: fileName });
    return this.#held.get(rowId);
  }

  async #findUnlisted(rowId: string): Promise<Held | undefined> {
    if (this.#unlisted.size === 0) return undefined;
    const fileName = [rowId, await hashedName(rowId)]
      .map((name) => `${this.#layout.videos}/${name}.mp4`)
      .find((key) => this.#unlisted.has(key));
    const video = fileName === undefined ? undefined : await this.#readVideo(fileName);
    if (!fileName || !video) return undefined;
    const { cells, mp4Bytes } = video;
    const adopt = (metadata: Readonly<Record<string, unknown>>): Promise<void> =>
      this.onAdopt(toRow({ rowId, mp4Bytes, metadata: { ...metadata, ...cells } }, fileName, null));
    return { ...toSavedRow(cells), fileName, savedAtMs: 0, adopt };
  }
}
