// The table of a destination on the Hub, as parquet files that all have one schema.
import { COLUMNS, withoutClashes } from "../../src/rows/columns.ts";
import { parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { isVideoRow, type VideoRow } from "./video_row.ts";
import { type ReadableStore, readListed, type StoredFile } from "../store/store.ts";
import { isRow, type Row, toCell, toPlainJson } from "../formats/cell.ts";
import { type Columns, fits } from "../formats/column_type.ts";
import { decodeTable, encodeTable, tableOf } from "../formats/table.ts";

/** One file of the table. */
export interface Shard {
  readonly file: StoredFile;
  readonly columns: Columns;
  readonly rows: readonly VideoRow[];
}

/** The glob that matches every shard. */
export const SHARDS_GLOB = "metadata/*.parquet";

/** Holds, as a JSON object, the cells of a row that the schema has no place for. */
const MISFITS = "extra_json";
// In a shard of the vendor's, a column with one of these names is the source's own.
const NOT_THE_VENDORS = [
  ...Object.keys(COLUMNS).slice(Object.keys(COLUMNS).indexOf("frame_count")),
  MISFITS,
];

/** Whether a file is a shard. */
export function isShard({ key }: StoredFile): boolean {
  return /^metadata\/[^./][^/]*\.parquet$/.test(key);
}

/** Whether a shard was written here, rather than by the vendor's SDK. */
export function isOurs({ columns }: Pick<Shard, "columns">): boolean {
  return NOT_THE_VENDORS.every((name) => columns.has(name));
}

/** The name of the shard that follows these. */
export function nextShardKey(shards: readonly Shard[]): string {
  const indexOf = ({ file }: Shard): number => Number(/data-(\d+)\./.exec(file.key)?.[1] ?? -1);
  const last = shards.reduce((most, shard) => Math.max(most, indexOf(shard)), -1);
  return `metadata/data-${String(last + 1).padStart(5, "0")}.parquet`;
}

/** A row as a shard can take it. */
export function toShardRow(row: VideoRow): VideoRow {
  return withoutClashes(row, [MISFITS]) as VideoRow;
}

/** The schema for a table that starts with these rows. */
export function firstColumns(rows: readonly Row[]): Columns {
  return new Map([...tableOf(rows).columns, [MISFITS, "string"]]);
}

/** Writes a shard. No row can fail to fit. */
export function encodeShard(rows: readonly Row[], columns: Columns): Promise<Uint8Array> {
  const fitted = rows.map((row): Row => {
    const cells = Object.entries(row);
    const misfits = cells.filter(([name, cell]) => !fits(columns.get(name) ?? "null", cell));
    if (misfits.length === 0) return row;
    return {
      ...Object.fromEntries(cells.filter((cell) => !misfits.includes(cell))),
      [MISFITS]: JSON.stringify(toPlainJson(Object.fromEntries(misfits))),
    };
  });
  return encodeTable({ columns, rows: fitted });
}

function withMisfits({ [MISFITS]: json, ...row }: Row): Row {
  const misfits = typeof json === "string" ? toCell(parseJson(json)) : null;
  return isRow(misfits) ? { ...row, ...misfits } : row;
}

/** Reads a shard, with its misfits back in their rows. */
export async function readShard(
  store: ReadableStore,
  file: StoredFile,
  signal?: AbortSignal,
): Promise<Shard> {
  const bytes = await readListed(store, file, { maxBytes: LIMITS.parquetChunkBytes, signal });
  try {
    const table = await decodeTable(bytes);
    const rows = isOurs(table)
      ? table.rows.map(withMisfits)
      : table.rows.map((row) => withoutClashes(row, NOT_THE_VENDORS) as Row);
    if (rows.every(isVideoRow)) return { file, columns: table.columns, rows };
    throw new Error('it has rows with no "row_id" or no "file_name"');
  } catch (cause) {
    throw new StorageError(
      `Cannot read the table ${describe(`${store.uri}/${file.key}`)}: ${messageOf(cause)}. ` +
        "Move it out of that folder, or use another dataset",
      { cause },
    );
  }
}
