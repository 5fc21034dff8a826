import { toUsd } from "../../src/base/money.ts";
import { type Contents, readContents } from "../output/contents.ts";
import { savedAtMs } from "../output/video_row.ts";
import { Book } from "./state.ts";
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
export function lastEventMs({ rows, failures }: Contents, rowId: string): number {
  return Math.max(
    savedAtMs(rows.get(rowId)),
    Date.parse(failures.get(rowId)?.failed_at ?? "") || 0,
  );
}

/** Closes the bookings of rows that consumers have saved or failed since. */
export function settleBookings(book: Book, { rows, failures }: Contents): void {
  for (const [rowId, booking] of book.queued) {
    const failure = failures.get(rowId);
    if (savedAtMs(rows.get(rowId)) > booking.after) book.rows.delete(rowId);
    else if (failure && Date.parse(failure.failed_at) > booking.after) {
      // A row that was sent may have been charged, so its money stays set aside.
      const freedMils = failure.attempts === 0 ? booking.mils : 0;
      book.reservedMils -= freedMils;
      book.rows.set(rowId, { ...booking, mils: booking.mils - freedMils, verdict: "failed" });
    }
  }
}

/** Sums up a book whose bookings are settled. */
export function progressOf(book: Book, contents: Contents, isTableCurrent: boolean): JobProgress {
  const { total, waiting } = book;
  const queued = book.queued.length;
  const failed = [...book.rows.values()].filter(({ verdict }) => verdict === "failed").length;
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
    reservedUsd: toUsd(book.reservedMils),
    costUsd: toUsd(costMils),
    done: total > 0 && queued + waiting === 0 && isTableCurrent,
  };
}

/** Reads how a job stands. It writes nothing. */
export async function readProgress({ site }: Job): Promise<JobProgress> {
  const book = await Book.read(site);
  const contents = await readContents(site.store, site.layout, {
    columns: ["estimated_charge_usd"],
  });
  settleBookings(book, contents);
  return progressOf(book, contents, !contents.isTableStale);
}
