import { groupBy } from "../../src/base/collections.ts";
import { StorageError } from "../../src/base/errors.ts";
import { lazy, Semaphore } from "../../src/base/sync.ts";
import { describe } from "../../src/base/text.ts";
import { backoffPolicy, retry } from "../../src/http/retry.ts";
import { inMemory } from "../formats/byte_source.ts";
import type { Columns } from "../formats/column_type.ts";
import { LostRaceError, type StoredFile } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { normalizeName } from "./file_names.ts";
import { RangeCache } from "./range_cache.ts";
import {
  describeSingleFile,
  isTooLarge,
  openSingleFile,
  tableChangedError,
} from "./single_file.ts";
import { describePart, type Part, type PartIndex, readIndex, repairAdvice } from "./table_parts.ts";
import { openVideoTable, type VideoRow, type VideoTableFile } from "./video_row.ts";

/** Options for {@linkcode StoredTable.open}. */
export interface OpenTableOptions {
  readonly signal?: AbortSignal;
  /** An earlier reading of the same table. What has not changed since is not read again. */
  readonly earlier?: StoredTable;
}

/** The rows of a part, with only the columns that lookups need. */
interface LoadedPart {
  readonly part: Part;
  readonly byId: Promise<Map<string, VideoRow>>;
  byName?: Map<string, VideoRow[]>;
}

// A large single file is read in several requests, and another writer may replace it meanwhile.
const READ_POLICY = backoffPolicy({ maxAttempts: 5 }, (error) => error instanceof LostRaceError);
const PARTS_KEPT = 3;
const LOOKUP_COLUMNS = [
  ...["row_id", "file_name", "video_bytes", "saved_at"],
  ...["input_digest", "input_stamp", "emulated", "estimated_charge_usd"],
];

/**
 * A destination's table as it was at one moment, read a part at a time. A lookup rejects with a
 * `LostRaceError` if another writer has replaced the part that it needs.
 */
export class StoredTable {
  readonly destination: Destination;
  /** The index, if the table has one. */
  index: PartIndex | undefined;
  /** The version of the index, or else of the single file. It is `null` if there is no table. */
  version: string | null = null;
  /** The parts, in the order of their ids. There is always one, which may be empty. */
  parts: readonly Part[];
  #loaded = new RangeCache<LoadedPart>(PARTS_KEPT);
  /** Parts are loaded one at a time, because decoding one takes more memory than keeping it. */
  readonly #loading = new Semaphore(1);
  /** Opens the single file, if any rows still lie in it. */
  #openSingleFile: (() => Promise<VideoTableFile>) | undefined;

  /** Reads the index, or else the single file. */
  static open(destination: Destination, options: OpenTableOptions = {}): Promise<StoredTable> {
    return retry(() => StoredTable.#read(destination, options), READ_POLICY, options.signal);
  }

  static async #read(destination: Destination, options: OpenTableOptions): Promise<StoredTable> {
    const { signal, earlier } = options;
    const table = new StoredTable(destination);
    const found = await readIndex(destination, signal);
    if (found) return table.#useIndex(found, earlier);
    const file = await destination.store.stat(destination.layout.table, { signal });
    if (!file) return table;
    const isSame = earlier && !earlier.index && earlier.version === file.version;
    return isSame ? earlier : await table.#useSingleFile(file, signal);
  }

  private constructor(destination: Destination) {
    this.destination = destination;
    this.parts = [describePart([], { key: destination.layout.table, size: 0, schema: 0 })];
  }

  /** Whether the table is kept in parts, or will be from its next update on. */
  get isSplit(): boolean {
    const rowCount = this.parts.reduce((sum, { rows }) => sum + rows, 0);
    return this.index !== undefined || isTooLarge(this.destination, rowCount);
  }

  /** Returns the part that holds a row, or that would hold it. */
  partOf(rowId: string): Part {
    let [low, high] = [0, this.parts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.parts[middle].firstId <= rowId) low = middle;
      else high = middle - 1;
    }
    return this.parts[low];
  }

  /** Looks up a row. It has only the columns that say what its video is and what that cost. */
  async find(rowId: string): Promise<VideoRow | undefined> {
    return (await this.#load(this.partOf(rowId)).byId).get(rowId);
  }

  /** Looks up the rows whose video has this name, in any letter case and Unicode form. */
  async findNamed(key: string): Promise<VideoRow[]> {
    const name = normalizeName(key);
    const mayHaveName = ({ names: [lowest, highest] }: Part): boolean =>
      lowest <= name && name <= highest;
    const found: VideoRow[] = [];
    for (const part of this.parts.filter(mayHaveName)) {
      const loaded = this.#load(part);
      const rows = (await loaded.byId).values();
      loaded.byName ??= groupBy(rows, (row) => normalizeName(row.file_name));
      found.push(...loaded.byName.get(name) ?? []);
    }
    return found;
  }

  /** Reads the rows of a part, with all their columns or `only` some. */
  async readRows(
    part: Part,
    only?: readonly string[],
  ): Promise<{ columns: Columns; rows: VideoRow[] }> {
    if (part.size === 0) return { columns: new Map(), rows: [] };
    const { firstRow: start = 0 } = part;
    const file = await this.#openFile(part);
    return {
      columns: file.columns,
      rows: await file.readRows({ only, start, end: start + part.rows }),
    };
  }

  /** Reads the rows of a part some at a time, and never holds a large file whole. */
  async *readInSteps(part: Part, step: number): AsyncGenerator<VideoRow[]> {
    if (part.size === 0) return;
    const { key, firstRow = 0 } = part;
    const file = part.firstRow === undefined
      ? await openSingleFile(
        this.destination,
        await this.destination.store.stat(key) ?? await this.#explainMissing(part),
      )
      : await this.#openFile(part);
    for (let start = firstRow; start < firstRow + part.rows; start += step) {
      yield await file.readRows({ start, end: Math.min(start + step, firstRow + part.rows) });
    }
  }

  /** Reads the columns of a part. */
  async readColumns(part: Part): Promise<Columns> {
    return (await this.#openFile(part)).columns;
  }

  /** Reads the file of a part that has its own. */
  async readBytes(part: Part): Promise<Uint8Array> {
    return (await this.destination.store.get(part.key))?.bytes ?? await this.#explainMissing(part);
  }

  #useIndex(
    { index, version }: { index: PartIndex; version: string },
    earlier?: StoredTable,
  ): this {
    [this.index, this.version, this.parts] = [index, version, index.parts];
    const unsplit = index.parts.find(({ firstRow }) => firstRow !== undefined);
    this.#openSingleFile = unsplit && lazy(async () => {
      const file = await this.destination.store.stat(unsplit.key);
      if (file?.size !== unsplit.size) return await this.#explainMissing(unsplit);
      return await openSingleFile(this.destination, file);
    });
    if (earlier?.index) this.#loaded = earlier.#loaded;
    this.#loaded.delete(({ part }) => !index.parts.some((each) => isSamePart(each, part)));
    return this;
  }

  async #useSingleFile(file: StoredFile, signal?: AbortSignal): Promise<this> {
    const table = await openSingleFile(this.destination, file);
    this.version = file.version;
    this.parts = await describeSingleFile(this.destination, { file, table, signal });
    this.#openSingleFile = () => Promise.resolve(table);
    return this;
  }

  async #openFile(part: Part): Promise<VideoTableFile> {
    const { store, layout } = this.destination;
    if (this.#openSingleFile && part.firstRow !== undefined) return await this.#openSingleFile();
    const source = inMemory(`${store.uri}/${part.key}`, await this.readBytes(part));
    return await openVideoTable(source, repairAdvice(layout));
  }

  #load(part: Part): LoadedPart {
    const known = this.#loaded.find((loaded) => isSamePart(loaded.part, part));
    if (known) return known;
    const byId = this.#loading.run(() => this.readRows(part, LOOKUP_COLUMNS))
      .then(({ rows }) => new Map(rows.map((row) => [row.row_id, row])));
    byId.catch(() => this.#loaded.delete((loaded) => loaded.byId === byId));
    return this.#loaded.add(part.firstId, { part, byId });
  }

  /** A missing part never counts as empty, because its rows would be bought again. */
  async #explainMissing({ key }: Part): Promise<never> {
    const { store, layout } = this.destination;
    const latest = await readIndex(this.destination);
    if (latest?.index.label !== this.index?.label) throw tableChangedError(this.destination);
    throw new StorageError(
      `Cannot read the table: ${describe(`${store.uri}/${key}`)} is missing or has changed. ` +
        repairAdvice(layout),
    );
  }
}

function isSamePart(a: Part, b: Part): boolean {
  return a.key === b.key && a.firstRow === b.firstRow;
}
