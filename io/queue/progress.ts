import { toUsd } from "../../src/base/money.ts";
import { readContents, type StoreContents } from "../output/contents.ts";
import { savedAtMs } from "../output/video_row.ts";
import { QueueState } from "./state.ts";
import type { Job } from "./job.ts";

/** The progress of a queued job. */
export interface JobProgress {
  /** The number of rows in the source at the last cron run. */
  readonly total: number;
  /** The number of rows in the destination. */
  readonly saved: number;
  /** The number of rows in the queue. */
  readonly queued: number;
  /** The number of rows that have failed permanently. `failures.jsonl` says why. */
  readonly failed: number;
  /** The number of rows that are not queued yet, because of the backlog's size or the cap. */
  readonly waiting: number;
  /** The money that the job has reserved. This is what counts against `maxCostUsd`. */
  readonly reservedUsd: number;
  /** What the saved rows cost. */
  readonly costUsd: number;
  /** Whether every row is saved or has failed, and the table is up to date. */
  readonly done: boolean;
}

/** Returns when a row was last saved or failed, by the clock of the writer that recorded it. */
export function lastEventMs({ rows, failures }: StoreContents, rowId: string): number {
  return Math.max(
    savedAtMs(rows.get(rowId)),
    Date.parse(failures.get(rowId)?.failed_at ?? "") || 0,
  );
}

/** Settles the reservations of rows that consumers have saved or failed since they were made. */
export function settleReservations(state: QueueState, { rows, failures }: StoreContents): void {
  for (const [rowId, reservation] of state.queued) {
    const failure = failures.get(rowId);
    if (savedAtMs(rows.get(rowId)) > reservation.after) state.rows.delete(rowId);
    else if (failure && Date.parse(failure.failed_at) > reservation.after) {
      // A row that was sent may have been charged, so its money stays reserved.
      const freedMils = failure.attempts === 0 ? reservation.mils : 0;
      state.reservedMils -= freedMils;
      const mils = reservation.mils - freedMils;
      state.rows.set(rowId, { ...reservation, mils, verdict: "failed" });
    }
  }
}

/** Summarises a state whose reservations are settled. */
export function progressOf(
  state: QueueState,
  contents: StoreContents,
  isTableCurrent: boolean,
): JobProgress {
  const { total, waiting } = state;
  const queued = state.queued.length;
  const failed = [...state.rows.values()].filter(({ verdict }) => verdict === "failed").length;
  let costMils = 0;
  for (const row of contents.rows.values()) {
    costMils += Math.round(Number(row.estimated_charge_usd ?? 0) * 10_000);
  }
  return {
    total,
    saved: contents.rows.size,
    queued,
    failed,
    waiting,
    reservedUsd: toUsd(state.reservedMils),
    costUsd: toUsd(costMils),
    done: total > 0 && queued + waiting === 0 && isTableCurrent,
  };
}

/** Reads the progress of a job. It writes nothing. */
export async function readProgress({ destination }: Job): Promise<JobProgress> {
  const state = await QueueState.read(destination);
  const contents = await readContents(destination, { columns: ["estimated_charge_usd"] });
  settleReservations(state, contents);
  return progressOf(state, contents, !contents.isTableStale);
}
