// The table of a destination on the Hub, as parquet files that all have one schema.
import { parseJson } from "../../src/base/bytes.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { COLUMNS, withoutClashes } from "../../src/rows/columns.ts";
import { inMemory } from "../formats/byte_source.ts";
import { isRow, type Row, toCell, toPlainJson } from "../formats/cell.ts";
import { type Columns, fits } from "../formats/column_type.ts";
import { encodeTable, tableOf } from "../formats/table.ts";
import { type ReadableStore, readListed, type StoredFile } from "../store/store.ts";
import { openVideoTable, type VideoRow } from "./video_row.ts";

/** One file of the table. */
export interface TableShard {
  readonly file: StoredFile;
  readonly columns: Columns;
  readonly rows: readonly VideoRow[];
}

/** The glob that matches every shard. */
export const SHARDS_GLOB = "metadata/*.parquet";

/** Holds, as a JSON object, the cells of a row that the schema has no place for. */
const EXTRA_COLUMN = "extra_json";
// In a shard that the vendor's SDK wrote, a column with one of these names came from the source.
const OUR_OWN_COLUMNS = [
  ...Object.keys(COLUMNS).slice(Object.keys(COLUMNS).indexOf("frame_count")),
  EXTRA_COLUMN,
];

/** Whether a file is a shard. */
export function isShard({ key }: StoredFile): boolean {
  return /^metadata\/[^./][^/]*\.parquet$/.test(key);
}

/** Whether a shard has our columns. A shard that the vendor's SDK wrote does not. */
export function hasOurColumns({ columns }: Pick<TableShard, "columns">): boolean {
  return OUR_OWN_COLUMNS.every((name) => columns.has(name));
}

/** Returns the key for a new shard after these. */
export function nextShardKey(shards: readonly TableShard[]): string {
  const indexOf = ({ file }: TableShard): number =>
    Number(/data-(\d+)\./.exec(file.key)?.[1] ?? -1);
  const last = shards.reduce((most, shard) => Math.max(most, indexOf(shard)), -1);
  return `metadata/data-${String(last + 1).padStart(5, "0")}.parquet`;
}

/** Renames a cell of the row that has the same name as the column for extra cells. */
export function toShardRow(row: VideoRow): VideoRow {
  return withoutClashes(row, [EXTRA_COLUMN]) as VideoRow;
}

/** Chooses the schema for a table that starts with these rows. */
export function initialColumns(rows: readonly Row[]): Columns {
  return new Map([...tableOf(rows).columns, [EXTRA_COLUMN, "string"]]);
}

/** Encodes a shard. Cells that do not fit the schema go into the column for extra cells. */
export function encodeShard(rows: readonly Row[], columns: Columns): Promise<Uint8Array> {
  const fitted = rows.map((row): Row => {
    const cells = Object.entries(row);
    const extra = cells.filter(([name, cell]) => !fits(columns.get(name) ?? "null", cell));
    if (extra.length === 0) return row;
    return {
      ...Object.fromEntries(cells.filter((cell) => !extra.includes(cell))),
      [EXTRA_COLUMN]: JSON.stringify(toPlainJson(Object.fromEntries(extra))),
    };
  });
  return encodeTable({ columns, rows: fitted });
}

function withExtraCells({ [EXTRA_COLUMN]: json, ...row }: Row): Row {
  const extra = typeof json === "string" ? toCell(parseJson(json)) : null;
  return isRow(extra) ? { ...row, ...extra } : row;
}

/** Reads a shard, and puts the extra cells back into their rows. */
export async function readShard(
  store: ReadableStore,
  file: StoredFile,
  signal?: AbortSignal,
): Promise<TableShard> {
  const bytes = await readListed(store, file, { maxBytes: LIMITS.parquetChunkBytes, signal });
  const advice = "Move it out of that folder, or use another dataset";
  const table = await openVideoTable(inMemory(`${store.uri}/${file.key}`, bytes), advice);
  const rows = (await table.readRows()).map(
    hasOurColumns(table) ? withExtraCells : (row) => withoutClashes(row, OUR_OWN_COLUMNS),
  );
  return { file, columns: table.columns, rows: rows as VideoRow[] };
}
