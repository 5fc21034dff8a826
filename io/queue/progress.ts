import { toUsd } from "../../src/base/money.ts";
import { readContents, type StoreContents } from "../output/contents.ts";
import { savedAtMs } from "../output/video_row.ts";
import { QueueState } from "./state.ts";
import type { Job } from "./job.ts";

/** How a queued job stands. */
export interface JobProgress {
  /** The rows in the source at the last tick. */
  readonly total: number;
  /** The rows in the destination. */
  readonly saved: number;
  /** Rows that are in the queue. */
  readonly queued: number;
  /** Rows that have failed for good. `failures.jsonl` says why. */
  readonly failed: number;
  /** Rows that no tick has queued yet, for want of room in the backlog or under the cap. */
  readonly waiting: number;
  /** What the job has set aside, which is what counts against `maxCostUsd`. */
  readonly reservedUsd: number;
  /** What the saved rows cost. */
  readonly costUsd: number;
  /** Every row is saved or has failed, and the table lists them. */
  readonly done: boolean;
}

/** When a row was last saved or failed, by the clock of whoever did it. */
export function lastEventMs({ rows, failures }: StoreContents, rowId: string): number {
  return Math.max(
    savedAtMs(rows.get(rowId)),
    Date.parse(failures.get(rowId)?.failed_at ?? "") || 0,
  );
}

/** Closes the reservations of rows that consumers have saved or failed since. */
export function settleReservations(state: QueueState, { rows, failures }: StoreContents): void {
  for (const [rowId, reservation] of state.queued) {
    const failure = failures.get(rowId);
    if (savedAtMs(rows.get(rowId)) > reservation.after) state.rows.delete(rowId);
    else if (failure && Date.parse(failure.failed_at) > reservation.after) {
      // A row that was sent may have been charged, so its money stays set aside.
      const freedMils = failure.attempts === 0 ? reservation.mils : 0;
      state.reservedMils -= freedMils;
      state.rows.set(rowId, {
        ...reservation,
        mils: reservation.mils - freedMils,
        verdict: "failed",
      });
    }
  }
}

/** Sums up a state whose reservations are settled. */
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

/** Reads how a job stands. It writes nothing. */
export async function readProgress({ destination }: Job): Promise<JobProgress> {
  const state = await QueueState.read(destination);
  const contents = await readContents(destination, { columns: ["estimated_charge_usd"] });
  settleReservations(state, contents);
  return progressOf(state, contents, !contents.isTableStale);
}
