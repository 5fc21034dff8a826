import { toUsd } from "../../src/base/money.ts";
import { StoreContents } from "../output/contents.ts";
import type { RowTotals } from "../output/table_parts.ts";
import { withContents } from "../output/update_table.ts";
import type { Job } from "./job.ts";
import { type Postponement, readPostponement } from "./postponement.ts";
import { QueueState } from "./state.ts";

/** The progress of a queued job. */
export interface JobProgress {
  /**
   * The number of rows in the source. A cron run lists only a part of a large job, so there it is
   * the least that is known, until one has listed every row.
   */
  readonly total: number;
  /** The number of rows in the destination. */
  readonly saved: number;
  /** The number of rows in the queue. */
  readonly queued: number;
  /** The number of rows that have failed permanently. `failures.jsonl` says why. */
  readonly failed: number;
  /** The number of rows in `total` that are not queued yet, because of the backlog or the cap. */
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

/** What the progress depends on, beside the job's state. */
export interface ProgressFacts {
  readonly totals: RowTotals;
  readonly isTableCurrent: boolean;
  readonly postponement: Postponement | undefined;
}

/** Summarises a state whose reservations are settled. */
export function progressOf(
  state: QueueState,
  { totals, isTableCurrent, postponement }: ProgressFacts,
): JobProgress {
  const { total, waiting, isPartlyListed } = state;
  const queued = state.queued.length;
  const isPostponed = postponement && postponement.at >= totals.lastSavedAtMs;
  const waitReason = queued === 0 ? state.capMessage : isPostponed && postponement.reason;
  return {
    total,
    saved: totals.rows,
    queued,
    failed: state.failedCount,
    waiting,
    reservedUsd: toUsd(state.reservedMils),
    costUsd: toUsd(totals.realMils + totals.emulatedMils),
    done: total > 0 && queued + waiting === 0 && !isPartlyListed && isTableCurrent,
    ...waitReason && { waitReason },
  };
}

/** Reads the progress of a job. It writes nothing. */
export async function readProgress({ destination }: Job): Promise<JobProgress> {
  const state = await QueueState.read(destination);
  const postponement = await readPostponement(destination);
  return await withContents(await StoreContents.read(destination), async (contents) => {
    await state.settle(contents);
    const [totals, isTableCurrent] = [await contents.readTotals(), await contents.isTableCurrent()];
    return progressOf(state, { totals, isTableCurrent, postponement });
  });
}
