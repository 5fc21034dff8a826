import { groupBy } from "../../src/base/collections.ts";
import { lazy, mapPooled } from "../../src/base/sync.ts";
import type { Destination } from "./destination.ts";
import { decodeFailures, type FailureLine } from "./failures.ts";
import { normalizeName } from "./file_names.ts";
import { type Entry, isRowEntry, readJournal, READS_AT_ONCE, type RowEntry } from "./journal.ts";
import { openOtherTables } from "./other_tables.ts";
import { StoredTable } from "./stored_table.ts";
import { addTotals, type RowTotals, totalsOf } from "./table_parts.ts";
import { type FoundVideo, VideoFinder } from "./video_finder.ts";
import type { VideoRow } from "./video_row.ts";
import { type VerifiedRow, VideoVerifier } from "./video_verifier.ts";

/** What a destination holds, as far as a run needs to know it. */
export interface Contents {
  /** When the reading of the rows began. Any video that existed by then has its row here. */
  readonly startedAtMs: number;
  /** The latest failure of each row that has one. */
  readonly failures: ReadonlyMap<string, FailureLine>;
  /** Looks up a row whose video is there. `onStale` is called if the table is wrong about it. */
  findRow(rowId: string, onStale?: () => void): Promise<VideoRow | undefined>;
  /** Looks up the rows that name a video, in any letter case and Unicode form. */
  findRowsNamed(key: string): Promise<VideoRow[]>;
  /** Looks up a video, whether or not a row names it. */
  findVideo(key: string): Promise<FoundVideo | undefined>;
  /** Whether another table in the same destination names a video. */
  isInOtherTable(key: string): Promise<boolean>;
  /** Reads the destination again, if other writers can change it. */
  reread?(): Promise<Contents>;
}

/** Options for {@linkcode StoreContents.read}. */
export interface ReadContentsOptions {
  readonly signal?: AbortSignal;
  /** An earlier reading. What has not changed since is not read again. */
  readonly earlier?: StoreContents;
  /** More journal entries that need not be read. */
  readonly known?: Iterable<Entry>;
  /** Finds the videos. By default they are listed afresh. */
  readonly videos?: VideoFinder;
}

/**
 * What a folder or a bucket holds: its table and its journal together, checked against its videos.
 * Only the journal and the failures are read whole.
 */
export class StoreContents implements Contents {
  readonly destination: Destination;
  readonly startedAtMs = Date.now();
  table!: StoredTable;
  /** The journal, oldest first. */
  entries!: readonly Entry[];
  /** The entries that hold a row, by its id. */
  rowEntries!: ReadonlyMap<string, readonly RowEntry[]>;
  failures!: ReadonlyMap<string, FailureLine>;
  failuresVersion!: string | null;
  readonly #videos: VideoFinder;
  readonly #verifier: VideoVerifier;
  #endedAtMs = 0;
  #entriesByName: Map<string, RowEntry[]> | undefined;
  #otherTables = lazy(() => openOtherTables(this.destination));

  /**
   * Reads a destination that others may be writing: the journal, then the table, and later the
   * videos. That order misses no row, because an entry is deleted only after the table has its row,
   * and the table lists a video only after the video is written.
   */
  static async read(
    destination: Destination,
    { signal, earlier, known = [], videos }: ReadContentsOptions = {},
  ): Promise<StoreContents> {
    const contents = new StoreContents(destination, videos ?? new VideoFinder(destination));
    const byKey = new Map([...earlier?.entries ?? [], ...known].map((each) => [each.key, each]));
    const entries = contents.entries = await readJournal(destination, { known: byKey, signal });
    const [table, failuresFile] = await Promise.all([
      StoredTable.open(destination, { signal, earlier: earlier?.table }),
      destination.store.get(destination.layout.failures, { signal }),
    ]);
    const failureLines = [
      ...failuresFile ? decodeFailures(failuresFile.bytes) : [],
      ...entries.flatMap(({ failure }) => failure ?? []),
    ];
    contents.table = table;
    contents.rowEntries = groupBy(entries.filter(isRowEntry), ({ row }) => row.row_id);
    contents.failures = new Map(failureLines.map((line) => [line.row_id, line]));
    contents.failuresVersion = failuresFile?.version ?? null;
    contents.#endedAtMs = Date.now();
    if (earlier) contents.#otherTables = earlier.#otherTables;
    return contents;
  }

  private constructor(destination: Destination, videos: VideoFinder) {
    this.destination = destination;
    this.#videos = videos;
    this.#verifier = new VideoVerifier(
      destination.store,
      (key) => videos.find(key, this.#endedAtMs),
    );
  }

  /** Reads the destination again. What is known of its videos is kept. */
  reread(known?: Iterable<Entry>): Promise<StoreContents> {
    return StoreContents.read(this.destination, { earlier: this, known, videos: this.#videos });
  }

  /** Decides what the row of an id is, given the table's. */
  verify(rowId: string, stored: VideoRow | undefined): Promise<VerifiedRow> {
    return this.#verifier.verify(stored, this.rowEntries.get(rowId) ?? []);
  }

  async findRow(rowId: string, onStale?: () => void): Promise<VideoRow | undefined> {
    const stored = await this.table.find(rowId);
    const { row } = await this.verify(rowId, stored);
    if (stored && row !== stored) onStale?.();
    return row;
  }

  async findRowsNamed(key: string): Promise<VideoRow[]> {
    const nameOf = ({ row }: RowEntry): string => normalizeName(row.file_name);
    this.#entriesByName ??= groupBy(this.entries.filter(isRowEntry), nameOf);
    const entries = this.#entriesByName.get(normalizeName(key)) ?? [];
    return [...await this.table.findNamed(key), ...entries.map(({ row }) => row)];
  }

  findVideo(key: string): Promise<FoundVideo | undefined> {
    return this.#videos.find(key);
  }

  async isInOtherTable(key: string): Promise<boolean> {
    for (const table of await this.#otherTables()) {
      if ((await table.findNamed(key)).some(({ file_name }) => file_name === key)) return true;
    }
    return false;
  }

  /** Whether the table has every saved row of the journal, and every part is converted. */
  async isTableCurrent(): Promise<boolean> {
    for (const rowId of this.rowEntries.keys()) {
      const stored = await this.table.find(rowId);
      if ((await this.verify(rowId, stored)).row !== stored) return false;
    }
    const { version, index, parts, isSplit } = this.table;
    return version !== null && (!isSplit || parts.every(({ schema }) => schema === index?.schema));
  }

  /** Adds up the rows of the table and of the journal. The table's videos are not checked. */
  async readTotals(): Promise<RowTotals> {
    const changes = await mapPooled(
      [...this.rowEntries.keys()].sort(),
      READS_AT_ONCE,
      async (id) => {
        const stored = await this.table.find(id);
        const { row } = await this.verify(id, stored);
        return row ? [totalsOf(row), ...stored ? [negate(totalsOf(stored))] : []] : [];
      },
    );
    return addTotals([...this.table.parts, ...changes.flat()]);
  }
}

function negate({ rows, realMils, emulatedMils }: RowTotals): RowTotals {
  return { rows: -rows, realMils: -realMils, emulatedMils: -emulatedMils, lastSavedAtMs: 0 };
}
