import { withoutClashes } from "../../src/rows/columns.ts";
import type { SavedRow } from "../../src/rows/sink.ts";
import type { Row } from "../formats/cell.ts";
import type { FailureLine } from "./failures.ts";
import { videoBytesOf, type VideoRow } from "./video_row.ts";

/** What a run has learned about a row that the table or the list of failures does not say yet. */
export interface Finding {
  /** The cells that were measured from a video whose row, being the vendor's, lacks them. */
  readonly measuredCells?: Row;
  /** The new stamp of a row whose files have changed while their content has not. */
  readonly restamp?: Pick<SavedRow, "digest" | "stamp">;
  /** The row has a video, so a failure from before this time no longer holds. */
  readonly recheckedAtMs?: number;
}

/** Findings by row id. An empty finding asks for the row to be checked against its video. */
export type Findings = ReadonlyMap<string, Finding>;

/** Applies a finding to a row. It returns the same object if that changes nothing. */
export function amendRow(row: VideoRow, { measuredCells, restamp }: Finding = {}): VideoRow {
  if (measuredCells && videoBytesOf(row) === undefined) {
    // The vendor's SDK wrote this row, and its source may have had columns named like ours.
    const clashes = Object.keys(measuredCells).filter((name) => (row[name] ?? null) !== null);
    return { ...withoutClashes(row, clashes), ...measuredCells } as VideoRow;
  }
  const { digest, stamp = null } = restamp ?? {};
  const hasNewStamp = restamp && row.input_digest === digest && row.input_stamp !== stamp;
  return hasNewStamp ? { ...row, input_stamp: stamp } : row;
}

/** Whether a failure is from an earlier run, and a later one has looked at its saved row. */
export function isOutdated({ row_id, failed_at }: FailureLine, findings: Findings): boolean {
  return Date.parse(failed_at) < (findings.get(row_id)?.recheckedAtMs ?? 0);
}
