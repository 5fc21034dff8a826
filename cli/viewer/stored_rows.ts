// Reads the rows of a folder or a bucket, and looks up their videos by key.
import type { StoreContents } from "../../io/output/contents.ts";
import { READS_AT_ONCE } from "../../io/output/journal.ts";
import type { StoredTable } from "../../io/output/stored_table.ts";
import type { Part } from "../../io/output/table_parts.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import { compareKeys, type StoredFile } from "../../io/store/store.ts";
import { Cache } from "../../src/base/cache.ts";
import { mapPooled } from "../../src/base/sync.ts";
import type { CheckedRows } from "./snapshot.ts";

/** Rows by id. */
export type RowsById = ReadonlyMap<string, VideoRow>;

/** How many parts, and how many pages, the server holds at a time. */
export const PAGES_KEPT = 3;

/** Keeps the parts that were used last, from one reading of a table to the next. */
export class PartCache {
  readonly #parts = new Cache<string, { name: string; rows: Promise<RowsById> }>(PAGES_KEPT);

  /** Whether a part's rows are in memory. */
  has(table: StoredTable, part: Part): boolean {
    return this.#parts.values.some(({ name }) => name === nameOfPart(table, part));
  }

  /** Reads the rows of a part, unless they are in memory. */
  rowsOf(table: StoredTable, part: Part): Promise<RowsById> {
    const name = nameOfPart(table, part);
    // If the table has only this part, whatever else is in memory is out of date.
    if (table.parts.length === 1 && !this.has(table, part)) this.#parts.clear();
    return this.#parts.getOrCreate(name, () => {
      const rows = table.readRows(part)
        .then(({ rows }) => new Map(rows.map((row) => [row.row_id, row])));
      rows.catch(() => this.#parts.delete(name));
      return { name, rows };
    }).rows;
  }
}

/** Returns a name that changes whenever a part's rows do. Only the single file is rewritten. */
export function nameOfPart({ version }: StoredTable, { key, firstRow }: Part): string {
  return firstRow === undefined ? key : `${key} ${firstRow} ${version}`;
}

/** Decides the row of each id between the table and the journal, and finds its files. */
export async function checkRows(
  contents: StoreContents,
  ids: readonly string[],
  stored: RowsById,
): Promise<CheckedRows> {
  const files = new Map<string, StoredFile>();
  const verified = new Map<string, VideoRow>();
  // A bucket is listed in ranges, so lookups in the order of the keys take the fewest requests.
  const keyOf = (id: string): string =>
    (stored.get(id) ?? contents.rowEntries.get(id)?.[0].row)?.file_name ?? "";
  const inKeyOrder = ids.toSorted((a, b) => compareKeys(keyOf(a), keyOf(b)));
  await mapPooled(inKeyOrder, READS_AT_ONCE, async (id) => {
    const { row } = await contents.verify(id, stored.get(id));
    if (!row) return;
    const { file_name: key, recorded_file_name: clipKey } = row;
    // A running job may have written the video after its range of a bucket was listed.
    const video = await contents.findVideo(key) ?? await contents.destination.store.stat(key);
    const clip = typeof clipKey === "string" ? await contents.findVideo(clipKey) : undefined;
    for (const file of [video, clip]) if (file) files.set(file.key, file);
    verified.set(id, row);
  });
  const rows = new Map(ids.flatMap((id) => verified.get(id) ?? []).map((row) => [row.row_id, row]));
  const lost = ids.filter((id) => !rows.has(id)).flatMap((id) => stored.get(id) ?? []);
  return { rows, lost, videos: files, clips: files };
}
