import { findEngine } from "../../src/bulk/engine.ts";
import type { ListedRow } from "../../src/rows/source.ts";
import { rowError, Triage } from "../../src/bulk/triage.ts";
import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { capInMils, formatUsd, priceInMils, toUsd } from "../../src/base/money.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count } from "../../src/base/text.ts";
import { toFailureLine } from "../output/failures.ts";
import { foldJournal } from "../output/fold.ts";
import { Inventory } from "../output/inventory.ts";
import { addEntry } from "../output/journal.ts";
import { Lease } from "../output/lease.ts";
import { tryDestination } from "../sinks/store_sink.ts";
import type { FileRow } from "../sources/files/file_row.ts";
import { sendAll } from "./bindings.ts";
import { Book } from "./state.ts";
import type { Job } from "./job.ts";
import {
  type JobProgress,
  lastEventMs,
  progressOf,
  readProgress,
  settleBookings,
} from "./progress.ts";
import type { Ticket } from "./ticket.ts";

/** Options for `job.enqueue`. */
export interface EnqueueOptions {
  /** Queues the rows that have failed for good once more, though they have not changed. */
  readonly retryFailed?: boolean;
}

// Workers await six replies at once.
const READS_AT_ONCE = 6;
const DAY_MS = 24 * 60 * 60_000;

/** One tick of the cron handler. */
export async function enqueue(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  const { store, layout } = job.site;
  await tryDestination(job.site);
  const lease = await Lease.take(store, layout);
  try {
    return lease.lost.aborted ? await readProgress(job) : await tick(job, options);
  } finally {
    await lease.release();
  }
}

async function tick(job: Job, { retryFailed }: EnqueueOptions): Promise<JobProgress> {
  const { store, layout } = job.site;
  const { backlog = 2000, requeueAfterMs = DAY_MS, maxCostUsd, onWarning = warn } = job;
  // The table comes first: it must keep up even while the engine or the source is out of reach.
  const contents = await foldJournal(store, layout);
  const book = await Book.read(job.site);
  settleBookings(book, contents);

  const engine = await findEngine(job.transport, { ...job.settings, maxCostUsd });
  const inventory = new Inventory(store, layout, contents);
  inventory.onAdopt = async (row) => void await addEntry(store, layout, { row });
  const triage = new Triage({ ...engine, saved: inventory, options: job.settings });
  const listing = await job.source.list({ model: engine.model, onWarning });
  const { todo } = await triage.plan(listing);
  const wanted = new Set(todo.map(({ rowId }) => rowId));
  for (const rowId of book.rows.keys()) if (!wanted.has(rowId)) book.rows.delete(rowId);

  const stampOf = (row: ListedRow): string => triage.stampOf(row) ?? "";
  const fresh = todo.filter((row) => {
    const booking = book.rows.get(row.rowId);
    // A row that changes while it is queued waits for its consumer, or it would be bought twice.
    return !booking || (booking.verdict === "matched" && !contents.rows.has(row.rowId)) ||
      (booking.verdict && booking.stamp !== stampOf(row)) ||
      (retryFailed && booking.verdict === "failed");
  });
  const looked = fresh.slice(0, Math.max(0, backlog - book.queued.length));
  const findings = await mapPooled(
    looked,
    READS_AT_ONCE,
    (row) => triage.countFrames(row).catch((error) => rowError(row.rowId, error)),
  );

  book.total = listing.length;
  book.waiting = fresh.length;
  for (const [index, row] of looked.entries()) {
    const finding = findings[index];
    // The store may answer at the next tick.
    if (finding instanceof StorageError) continue;
    const frames = typeof finding === "number" ? finding : 0;
    const mils = priceInMils(frames * engine.pricePerFrameUsd);
    if (book.reservedMils + mils > capInMils(maxCostUsd ?? Infinity)) {
      onWarning(
        `The job has set aside ${
          formatUsd(toUsd(book.reservedMils))
        }, and another row would pass ` +
          `its cap. ${count(book.waiting, "row")} left to do: raise maxCostUsd to go on`,
      );
      break;
    }
    const verdict = frames > 0 ? undefined : finding ? "failed" : "matched";
    const after = lastEventMs(contents, row.rowId);
    book.rows.set(row.rowId, { stamp: stampOf(row), mils, frames, after, sentAt: 0, verdict });
    book.reservedMils += mils;
    book.waiting--;
    if (typeof finding === "object") await refuse(job, row.rowId, finding);
  }

  // The money is set aside before anything is sent. If sending fails, the next tick sends.
  await book.write();
  const due = new Map(
    book.queued.filter(([, { sentAt }]) => Date.now() - sentAt >= requeueAfterMs || sentAt === 0),
  );
  const tickets: Ticket[] = [];
  for (
    const { rowId, pair: { frame, actions } } of todo.filter(({ rowId }) =>
      due.has(rowId)
    ) as FileRow[]
  ) {
    const { fileName, replaces } = await inventory.place(rowId);
    const frames = due.get(rowId)?.frames ?? 0;
    tickets.push({
      dream: 1,
      rowId,
      frame,
      actions,
      frames,
      fileName,
      replaces: replaces?.version,
    });
  }
  if (tickets.length > 0) {
    await sendAll(job.queue, tickets);
    for (const [rowId, booking] of due) book.rows.set(rowId, { ...booking, sentAt: Date.now() });
    await book.write();
  }
  return progressOf(book, contents, !findings.some((finding) => typeof finding !== "number"));
}

/** Lists a row that is not worth a message. */
async function refuse(job: Job, rowId: string, error: DreamError): Promise<void> {
  await addEntry(job.site.store, job.site.layout, {
    failure: toFailureLine({ rowId, error, attempts: 0 }),
  });
  await sendAll(job.deadLetters, [{ dream: 1, rowId, error: error.toJSON() }]);
}
