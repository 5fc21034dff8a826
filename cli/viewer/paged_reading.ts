// A destination whose table is split. A page is one part, with the journal's rows in its range.
import type { StoreContents } from "../../io/output/contents.ts";
import { currentFailures, type FailureLine } from "../../io/output/failures.ts";
import { normalizeName } from "../../io/output/file_names.ts";
import { isTooLarge } from "../../io/output/single_file.ts";
import type { StoredTable } from "../../io/output/stored_table.ts";
import { addTotals, type Part, rowsPerPart, totalsOf } from "../../io/output/table_parts.ts";
import { recordedFileName, type VideoRow } from "../../io/output/video_row.ts";
import type { Store, StoredFile } from "../../io/store/store.ts";
import { Cache } from "../../src/base/cache.ts";
import { groupBy } from "../../src/base/collections.ts";
import { toUsd } from "../../src/base/money.ts";
import type { JournalRow } from "./journal_rows.ts";
import type { PageQuery, Paging, Summary } from "./page/protocol.ts";
import { cutIntoPages, describePage, indexOfPage, type PageRange } from "./page_ranges.ts";
import type { Reading } from "./reading.ts";
import { nameOf, type Snapshot, takeSnapshot, toFailure } from "./snapshot.ts";
import { checkRows, PAGES_KEPT, type PartCache } from "./stored_rows.ts";
import { isInVideosFolder, isServable, isVideoName } from "./videos.ts";

/** Options for {@linkcode PagedReading.read}. */
export interface PagedReadingOptions {
  readonly parts: PartCache;
  readonly journalRows: readonly JournalRow[];
}

interface TablePage extends PageRange {
  readonly part: Part;
}

interface RowPage extends TablePage {
  /** The ids in the page's range that only the journal has. */
  readonly addedIds: readonly string[];
}

const FAILURES_PER_PAGE = 1000;
const FILE_COLUMNS = ["row_id", "file_name", "recorded_file_name"];

/** A reading that reads a part of the table, and looks up its videos, only on request. */
export class PagedReading implements Reading {
  readonly store: Store;
  readonly isBegun = true;
  readonly #contents: StoreContents;
  readonly #parts: PartCache;
  readonly #pages: readonly RowPage[];
  readonly #journalRows: readonly VideoRow[];
  readonly #failures: ReadonlyMap<string, FailureLine>;
  readonly #sortedFailures: readonly FailureLine[];
  readonly #cost: Pick<Paging, "realUsd" | "emulatedUsd">;
  readonly #snapshots = new Cache<number, Promise<Snapshot>>(PAGES_KEPT);

  /** Divides a destination into pages. */
  static async read(contents: StoreContents, options: PagedReadingOptions): Promise<PagedReading> {
    return new PagedReading(contents, await pagesOf(contents.table, options.parts), options);
  }

  private constructor(
    contents: StoreContents,
    pages: readonly TablePage[],
    { parts, journalRows }: PagedReadingOptions,
  ) {
    this.store = contents.destination.store;
    this.#contents = contents;
    this.#parts = parts;

    const saved = journalRows.filter(({ row }) => row);
    const addedIds = saved.filter(({ stored }) => !stored).map(({ id }) => id);
    const addedByPage = groupBy(addedIds, (id) => indexOfPage(pages, id));
    this.#pages = pages.map((page, index) => {
      const addedIds = addedByPage.get(index) ?? [];
      return { ...page, addedIds, count: page.count + addedIds.length };
    });
    this.#journalRows = saved.flatMap(({ row }) => row ?? []);

    const all = addTotals([...contents.table.parts, ...this.#journalRows.map(totalsOf)]);
    const replaced = addTotals(saved.flatMap(({ stored }) => stored ? totalsOf(stored) : []));
    this.#cost = {
      realUsd: toUsd(all.realMils - replaced.realMils),
      emulatedUsd: toUsd(all.emulatedMils - replaced.emulatedMils),
    };

    // The table's rows need no check: the update that stores a row also removes its failure.
    const rows = new Map(this.#journalRows.map((row) => [row.row_id, row]));
    this.#failures = currentFailures([...contents.failures.values()], rows);
    this.#sortedFailures = [...this.#failures.values()]
      .sort((a, b) => a.row_id < b.row_id ? -1 : 1);
  }

  async summarize(query: PageQuery): Promise<Summary> {
    const index = indexOfPage(this.#pages, query.rows ?? "");
    const snapshot = await this.#snapshots.getOrCreate(index, () => this.#readPage(index));
    const failedIds = this.#sortedFailures.map(({ row_id }) => row_id);
    const failurePages = cutIntoPages(failedIds, FAILURES_PER_PAGE);
    const failures = describePage(failurePages, indexOfPage(failurePages, query.failures ?? ""));
    const lines = this.#sortedFailures.slice(failures.offset, failures.offset + failures.count);
    return {
      name: nameOf(this.store),
      rollouts: snapshot.rollouts,
      failures: [...snapshot.missing, ...lines.map(toFailure)],
      paging: { rows: describePage(this.#pages, index), failures, ...this.#cost },
    };
  }

  async findRow(id: string): Promise<VideoRow | undefined> {
    const { table } = this.#contents;
    const stored = await this.#parts.rowsOf(table, table.partOf(id));
    return (await this.#contents.verify(id, stored.get(id))).row;
  }

  async findFile(key: string): Promise<StoredFile | undefined> {
    const file = isVideoName(key) ? await this.store.stat(key) : undefined;
    if (!file || !isServable(this.store, file)) return undefined;
    const { layout } = this.#contents.destination;
    return isInVideosFolder(layout, key) || await this.#isNamedByRow(key) ? file : undefined;
  }

  async #readPage(index: number): Promise<Snapshot> {
    const { table, destination } = this.#contents;
    const { part, addedIds } = this.#pages[index];
    const stored = await this.#parts.rowsOf(table, part);
    const [start, end] = [this.#pages[index].firstId, this.#pages[index + 1]?.firstId];
    const storedIds = [...stored.keys()]
      .filter((id) => id >= start && (end === undefined || id < end));
    const checked = await checkRows(this.#contents, [...storedIds, ...addedIds].sort(), stored);
    return takeSnapshot(checked, { ...destination, failures: this.#failures });
  }

  /** Whether a row names a file. The parts that are likely to have that row are tried first. */
  async #isNamedByRow(key: string): Promise<boolean> {
    const { table } = this.#contents;
    const namesFile = (row: VideoRow): boolean =>
      row.file_name === key || row.recorded_file_name === key;
    if (this.#journalRows.some(namesFile)) return true;

    const isInMemory = (part: Part): boolean => this.#parts.has(table, part);
    const inMemory = table.parts.filter(isInMemory);
    const likely = table.parts.filter((part) => isInNameRange(part, key));
    for (const part of new Set([...inMemory, ...likely, ...table.parts])) {
      const rows = isInMemory(part)
        ? [...(await this.#parts.rowsOf(table, part)).values()]
        : (await table.readRows(part, FILE_COLUMNS)).rows;
      if (rows.some(namesFile)) return true;
    }
    return false;
  }
}

/** Makes a page of each part. A large file whose ids are not in order is one part of many pages. */
async function pagesOf(table: StoredTable, parts: PartCache): Promise<TablePage[]> {
  const { destination } = table;
  const [first] = table.parts;
  if (table.parts.length > 1 || !isTooLarge(destination, first.rows)) {
    return table.parts.map((part) => ({ firstId: part.firstId, count: part.rows, part }));
  }
  const ids = [...(await parts.rowsOf(table, first)).keys()].sort();
  return cutIntoPages(ids, rowsPerPart(destination)).map((range) => ({ ...range, part: first }));
}

/** Whether a key lies among the names of a part's videos, or of their recorded clips. */
function isInNameRange({ names }: Part, key: string): boolean {
  const name = normalizeName(key);
  return [names, names.map(recordedFileName)].some(([low, high]) => low <= name && name <= high);
}
