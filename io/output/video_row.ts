// The rows of a destination's table, and how a record becomes one.
import { StorageError } from "../../src/base/errors.ts";
import { priceInMils } from "../../src/base/money.ts";
import { count, describe, describeSome, messageOf } from "../../src/base/text.ts";
import { isEmulatedMp4 } from "../../src/media/mp4.ts";
import { withoutClashes } from "../../src/rows/columns.ts";
import type { RolloutRecord } from "../../src/rows/sink.ts";
import type { ByteSource } from "../formats/byte_source.ts";
import { type Cell, isRow, type Row, toCell } from "../formats/cell.ts";
import { openTable, type TableFile } from "../formats/table.ts";

/** A row with the two cells that every table of videos has. */
export interface VideoRow extends Row {
  row_id: string;
  file_name: string;
}

/** A parquet file whose rows each name a video. */
export interface VideoTableFile extends TableFile {
  readRows(...options: Parameters<TableFile["readRows"]>): Promise<VideoRow[]>;
}

const SINK_COLUMNS = ["row_id", "file_name", "video_bytes", "saved_at", "recorded_file_name"];

/** Whether a cell is a row that names its video. */
export function isVideoRow(cell: Cell): cell is VideoRow {
  return isRow(cell) && typeof cell.row_id === "string" && typeof cell.file_name === "string";
}

/** Returns the key of the recorded clip that belongs to a video. */
export function recordedFileName(fileName: string): string {
  return `recorded/${fileName}`;
}

/** Makes the table row for a record. */
export function toRow(
  { rowId, mp4Bytes, recordedMp4Bytes, metadata, madeFrom }: RolloutRecord,
  fileName: string,
  savedAt: Date | null,
): VideoRow {
  const cells = toCell(metadata);
  return {
    ...madeFrom as Row,
    ...withoutClashes(isRow(cells) ? cells : {}, SINK_COLUMNS) as Row,
    // This is read from the video, because a stage may have built a record without that column.
    ...isEmulatedMp4(mp4Bytes) && { emulated: true },
    row_id: rowId.toWellFormed(),
    file_name: fileName,
    video_bytes: mp4Bytes.length,
    saved_at: savedAt,
    ...recordedMp4Bytes && { recorded_file_name: recordedFileName(fileName) },
  };
}

/** Returns when a row was saved. An adopted row has no time, and counts as the oldest. */
export function savedAtMs(row: Row | undefined): number {
  return row?.saved_at instanceof Date ? row.saved_at.getTime() : 0;
}

/** Returns the size that a row states for its video. Rows from the vendor's SDK state none. */
export function videoBytesOf({ video_bytes: size }: Row): number | undefined {
  return typeof size === "number" || typeof size === "bigint" ? Number(size) : undefined;
}

/** Sorts rows as a table has them. Of rows with one id, the last is kept. */
export function sortedById(rows: Iterable<VideoRow>): VideoRow[] {
  const byId = new Map(Array.from(rows, (row) => [row.row_id, row]));
  return [...byId.values()].sort((a, b) => a.row_id < b.row_id ? -1 : 1);
}

/** Returns what a row cost. */
export function chargeMilsOf({ estimated_charge_usd: usd }: Row): number {
  return priceInMils(Number(usd) || 0);
}

/** The warning for rows that were taken out of a table. */
export function describeLostRows(rowIds: readonly string[]): string {
  return `Took ${count(rowIds.length, "row")} out of the table, since their videos are missing, ` +
    `changed or cut short: ${describeSome(rowIds)}`;
}

/** Opens a parquet file of video rows. `advice` ends the message of any error about its content. */
export async function openVideoTable(source: ByteSource, advice: string): Promise<VideoTableFile> {
  function explain(cause: unknown): never {
    if (cause instanceof StorageError) throw cause;
    const problem = messageOf(Object(cause).cause ?? cause);
    const message = `Cannot read the table ${describe(source.file.key)}: ${problem}. ${advice}`;
    throw new StorageError(message, { cause });
  }
  const file = await openTable(source).catch(explain);
  const readRows: VideoTableFile["readRows"] = async (options) => {
    const rows = await file.readRows(options).catch(explain);
    if (rows.every(isVideoRow)) return rows;
    return explain(new Error('it has rows with no "row_id" or no "file_name"'));
  };
  return { ...file, readRows };
}
