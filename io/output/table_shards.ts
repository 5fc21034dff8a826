// The table of a destination on the Hub, as parquet files that all have one schema.
import { parseJson } from "../../src/base/bytes.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { COLUMNS, withoutClashes } from "../../src/rows/columns.ts";
import { inMemory } from "../formats/byte_source.ts";
import { isRow, type Row, toCell, toPlainJson } from "../formats/cell.ts";
import { type Columns, type ColumnType, fits } from "../formats/column_type.ts";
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
/** Points at a row's video, in the form that `datasets` and the Hub's viewer take for a `Video`. */
const VIDEO_COLUMN = "predicted_video";
const VIDEO_TYPE: ColumnType = { struct: new Map([["bytes", "bytes"], ["path", "string"]]) };
// With `decode`, reading any row would download its video, and would need a decoder.
const FOOTER = {
  huggingface: { info: { features: { [VIDEO_COLUMN]: { _type: "Video", decode: false } } } },
};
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

/** Whether a shard has our column of videos. A shard that version 0.1.0 wrote does not. */
export function hasVideoColumn({ columns }: Pick<TableShard, "columns">): boolean {
  // This column comes after the one for extra cells, where no column of a source can be.
  return hasOurColumns({ columns }) && [...columns.keys()].at(-1) === VIDEO_COLUMN;
}

/** Returns the key for a new shard after these. */
export function nextShardKey(shards: readonly TableShard[]): string {
  const indexOf = ({ file }: TableShard): number =>
    Number(/data-(\d+)\./.exec(file.key)?.[1] ?? -1);
  const last = shards.reduce((most, shard) => Math.max(most, indexOf(shard)), -1);
  return `metadata/data-${String(last + 1).padStart(5, "0")}.parquet`;
}

/** Renames each cell of the row that has the name of a column that only shards have. */
export function toShardRow(row: VideoRow): VideoRow {
  return withoutClashes(row, [EXTRA_COLUMN, VIDEO_COLUMN]) as VideoRow;
}

/** Chooses the schema for a table that starts with these rows. */
export function initialColumns(rows: readonly Row[]): Columns {
  return new Map([...tableOf(rows).columns, [EXTRA_COLUMN, "string"]]);
}

/** Adds the column of videos to a schema, unless it has it. Every other column keeps its type. */
export function withVideoColumn(columns: Columns): Columns {
  if (hasVideoColumn({ columns })) return columns;
  const names = Object.keys(withoutClashes(Object.fromEntries(columns), [VIDEO_COLUMN]));
  const renamed = names.find((name) => !columns.has(name)) ?? "";
  const others = [...columns].map(([name, type]) =>
    [name === VIDEO_COLUMN ? renamed : name, type] as const
  );
  return new Map([...others, [VIDEO_COLUMN, VIDEO_TYPE]]);
}

/** Encodes a shard. Cells that do not fit the schema go into the column for extra cells. */
export function encodeShard(
  rows: readonly VideoRow[],
  columns: Columns,
  datasetUri: string,
): Promise<Uint8Array> {
  const fitted = rows.map((stored): Row => {
    const path = `${datasetUri}@main/${stored.file_name}`;
    const row = { ...stored, [VIDEO_COLUMN]: { bytes: null, path } };
    const cells = Object.entries(row);
    const extra = cells.filter(([name, cell]) => !fits(columns.get(name) ?? "null", cell));
    if (extra.length === 0) return row;
    return {
      ...Object.fromEntries(cells.filter((cell) => !extra.includes(cell))),
      [EXTRA_COLUMN]: JSON.stringify(toPlainJson(Object.fromEntries(extra))),
    };
  });
  return encodeTable({ columns, rows: fitted, footer: FOOTER });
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
  // The column of videos only repeats `file_name`, and is made afresh when the shard is written.
  const only = [...table.columns.keys()].slice(0, hasVideoColumn(table) ? -1 : undefined);
  const rows = (await table.readRows({ only })).map(
    hasOurColumns(table) ? withExtraCells : (row) => withoutClashes(row, OUR_OWN_COLUMNS),
  );
  return { file, columns: table.columns, rows: rows as VideoRow[] };
}

/** Keeps only the cells that resuming needs, so that a long table takes little memory. */
export function trimShard(shard: TableShard): TableShard {
  const rows = shard.rows.map((row): VideoRow => {
    const { row_id, file_name, video_bytes, saved_at, input_digest, input_stamp, emulated } = row;
    return { row_id, file_name, video_bytes, saved_at, input_digest, input_stamp, emulated };
  });
  return { ...shard, rows };
}
