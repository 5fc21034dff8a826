import { toUsd } from "../../src/base/money.ts";
import { readContents, type StoreContents } from "../output/contents.ts";
import { savedAtMs } from "../output/video_row.ts";
import type { Job } from "./job.ts";
import { type Postponement, readPostponement } from "./postponement.ts";
import { QueueState } from "./state.ts";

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
  /** What the job had spent at the last cron run, plus the price of the rows that were queued. */
  readonly reservedUsd: number;
  /** What the saved rows cost. */
  readonly costUsd: number;
  /** Whether every row is saved or has failed, and the table is up to date. */
  readonly done: boolean;
  /** Why the job is not going on, such as no credit. It is present only while the job waits. */
  readonly waitReason?: string;
}

/** Returns when a row was last saved or failed, by the clock of the writer that recorded it. */
export function lastEventMs({ rows, failures }: StoreContents, rowId: string): number {
  return Math.max(
    savedAtMs(rows.get(rowId)),
    Date.parse(failures.get(rowId)?.failed_at ?? "") || 0,
  );
}

/** What the progress depends on, beside the job's state and the destination's rows. */
export interface ProgressFacts {
  readonly isTableCurrent: boolean;
  readonly postponement: Postponement | undefined;
}

/** Summarises a state whose reservations are settled. */
export function progressOf(
  state: QueueState,
  contents: StoreContents,
  { isTableCurrent, postponement }: ProgressFacts,
): JobProgress {
  const { total, waiting } = state;
  const queued = state.queued.length;
  const failed = [...state.rows.values()].filter(({ verdict }) => verdict === "failed").length;
  let [costMils, lastSavedAtMs] = [0, 0];
  for (const row of contents.rows.values()) {
    costMils += Math.round(Number(row.estimated_charge_usd ?? 0) * 10_000);
    lastSavedAtMs = Math.max(lastSavedAtMs, savedAtMs(row));
  }
  const isPostponed = postponement && postponement.at >= lastSavedAtMs;
  const waitReason = queued === 0 ? state.capMessage : isPostponed && postponement.reason;
  return {
    total,
    saved: contents.rows.size,
    queued,
    failed,
    waiting,
    reservedUsd: toUsd(state.reservedMils),
    costUsd: toUsd(costMils),
    done: total > 0 && queued + waiting === 0 && isTableCurrent,
    ...waitReason && { waitReason },
  };
}

/** Reads the progress of a job. It writes nothing. */
export async function readProgress({ destination }: Job): Promise<JobProgress> {
  const state = await QueueState.read(destination);
  const contents = await readContents(destination, { columns: ["estimated_charge_usd"] });
  const postponement = await readPostponement(destination);
  state.settle(contents);
  return progressOf(state, contents, { isTableCurrent: !contents.isTableStale, postponement });
}
