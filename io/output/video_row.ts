// How a record becomes a row of the table, and what a row says to a later run. Every sink shares it.
import { checkArgument, is } from "../../src/base/arguments.ts";
import { withoutClashes } from "../../src/rows/columns.ts";
import type { RolloutRecord, SavedRow } from "../../src/rows/sink.ts";
import { isEmulatedMp4 } from "../../src/media/mp4.ts";
import { type Cell, isRow, type Row, toCell } from "../formats/cell.ts";

/** A row with the two cells that every table of videos has. */
export interface VideoRow extends Row {
  row_id: string;
  file_name: string;
}

const SINK_COLUMNS = ["row_id", "file_name", "video_bytes", "saved_at", "recorded_file_name"];

/** Whether a cell is a row that names its video. */
export function isVideoRow(cell: Cell): cell is VideoRow {
  return isRow(cell) && typeof cell.row_id === "string" && typeof cell.file_name === "string";
}

/** Throws unless a value is a record. */
export function checkRecord(record: RolloutRecord): void {
  checkArgument("save a video", "rowId", record?.rowId, is.text);
  checkArgument("save a video", "mp4Bytes", record.mp4Bytes, is.bytes);
}

/** Where the recorded clip of a video goes. */
export function recordedFileName(fileName: string): string {
  return `recorded/${fileName}`;
}

/** The row for a video with this metadata. */
export function toRow(
  { rowId, mp4Bytes, recordedMp4Bytes, metadata }: RolloutRecord,
  fileName: string,
  savedAt: Date | null,
): VideoRow {
  const cells = toCell(metadata);
  return {
    ...withoutClashes(isRow(cells) ? cells : {}, SINK_COLUMNS) as Row,
    // The video itself is asked, since a stage on the way may have replaced the metadata.
    ...isEmulatedMp4(mp4Bytes) && { emulated: true },
    row_id: rowId.toWellFormed(),
    file_name: fileName,
    video_bytes: mp4Bytes.length,
    saved_at: savedAt,
    ...recordedMp4Bytes && { recorded_file_name: recordedFileName(fileName) },
  };
}

/** When a row was saved. One that was only adopted counts as older than any. */
export function savedAtMs(row: Row | undefined): number {
  return row?.saved_at instanceof Date ? row.saved_at.getTime() : 0;
}

/** The size that a row's video must have, if the row says. The vendor's rows do not. */
export function videoBytesOf({ video_bytes: size }: Row): number | undefined {
  return typeof size === "number" || typeof size === "bigint" ? Number(size) : undefined;
}

/** What a later run needs to know of a row. */
export function toSavedRow(
  { input_digest, input_stamp, emulated }: Readonly<Record<string, unknown>>,
): SavedRow {
  return {
    digest: typeof input_digest === "string" ? input_digest : undefined,
    stamp: typeof input_stamp === "string" ? input_stamp : undefined,
    emulated: emulated === true,
  };
}

/** What to do with a record for a row that has a video already. */
export function reconcile(saved: SavedRow, record: RolloutRecord): "keep" | "replace" | "conflict" {
  const emulated = record.metadata?.emulated === true || isEmulatedMp4(record.mp4Bytes);
  const incoming = toSavedRow({ ...record.metadata, emulated });
  // Nobody paid for the emulator's videos, and they never take the place of a real one.
  if (saved.emulated && !incoming.emulated) return "replace";
  if (saved.digest && saved.digest === incoming.digest) return "keep";
  return record.overwrite && (saved.emulated || !incoming.emulated) ? "replace" : "conflict";
}
