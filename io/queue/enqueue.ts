import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { capInMils, formatUsd, priceInMils, toUsd } from "../../src/base/money.ts";
import { toArray } from "../../src/base/streams.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count } from "../../src/base/text.ts";
import { countBilledFrames } from "../../src/bulk/check_row.ts";
import { type Engine, findEngine } from "../../src/bulk/engine.ts";
import { type PlannedRow, Planner, stampOf } from "../../src/bulk/planner.ts";
import { rowError } from "../../src/rows/row_error.ts";
import type { ListedRow } from "../../src/rows/source.ts";
import type { StoreContents } from "../output/contents.ts";
import { prepareDestination } from "../output/destination.ts";
import { Inventory } from "../output/inventory.ts";
import { addEntry } from "../output/journal.ts";
import { Lease } from "../output/lease.ts";
import { updateTable } from "../output/update_table.ts";
import type { FileRow } from "../sources/files/file_row.ts";
import { sendAll } from "./bindings.ts";
import { failForGood, type Job } from "./job.ts";
import {
  type JobProgress,
  lastEventMs,
  progressOf,
  readProgress,
  settleReservations,
} from "./progress.ts";
import { QueueState } from "./state.ts";
import type { Ticket } from "./ticket.ts";

/** Options for `job.enqueue`. */
export interface EnqueueOptions {
  /** Queues the rows that have failed for good once more, though they have not changed. */
  readonly retryFailed?: boolean;
}

// Workers await six replies at once.
const READS_AT_ONCE = 6;
const DAY_MS = 24 * 60 * 60_000;

/** Does one tick of the cron handler, unless another tick holds the lease. */
export async function enqueue(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  await prepareDestination(job.destination);
  const lease = await Lease.take(job.destination);
  try {
    return lease.lost.aborted ? await readProgress(job) : await runTick(job, options);
  } finally {
    await lease.release();
  }
}

/** What the steps of one tick share. */
interface Tick {
  readonly job: Job;
  readonly engine: Engine;
  readonly contents: StoreContents;
  readonly inventory: Inventory;
  readonly state: QueueState;
}

async function runTick(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  const { destination, settings, maxCostUsd, onWarning = warn } = job;
  // The table is updated first, so that it keeps up even while the engine or the source is away.
  const contents = await updateTable(destination);
  const state = await QueueState.read(destination);
  settleReservations(state, contents);

  const engine = await findEngine(job.transport, { ...settings, maxCostUsd });
  const inventory = new Inventory(destination, contents);
  inventory.onAdopt = async (row) => void await addEntry(destination, { row });
  const listing = await job.source.list({ model: engine.model, onWarning });
  const pages = await toArray(new Planner(engine, inventory, settings).planListing(listing));
  const unsaved = pages.flatMap(({ rows }) => rows);
  const unsavedIds = new Set(unsaved.map(({ listed }) => listed.rowId));
  for (const rowId of state.rows.keys()) if (!unsavedIds.has(rowId)) state.rows.delete(rowId);
  state.total = listing.length;

  const tick = { job, engine, contents, inventory, state };
  const candidates = unsaved.filter(({ listed }) => needsReservation(tick, listed, options));
  const isTableCurrent = await reserveRows(tick, candidates);
  // The money is reserved before anything is sent. If sending fails, the next tick sends the rows.
  await state.write();
  await sendDueRows(tick, unsaved.map(({ listed }) => listed as FileRow));
  return progressOf(state, contents, isTableCurrent);
}

function needsReservation(tick: Tick, row: ListedRow, { retryFailed }: EnqueueOptions): boolean {
  const { job, engine, contents, state } = tick;
  const reservation = state.rows.get(row.rowId);
  // A row that changes while it is queued waits for its consumer, or it would be bought twice.
  if (!reservation?.verdict) return !reservation;
  if (reservation.stamp !== (stampOf(row, engine, job.settings) ?? "")) return true;
  return reservation.verdict === "matched" ? !contents.rows.has(row.rowId) : Boolean(retryFailed);
}

/**
 * Prices as many rows as the backlog has room for, and reserves their money up to the cap. It
 * resolves to `false` if it may have added entries to the journal.
 */
async function reserveRows(tick: Tick, candidates: readonly PlannedRow[]): Promise<boolean> {
  const { job, engine, contents, state } = tick;
  const { settings, backlog = 2000, maxCostUsd = Infinity, onWarning = warn } = job;
  const rows = candidates.slice(0, Math.max(0, backlog - state.queued.length));
  const priceRow = (row: PlannedRow): Promise<number | DreamError | undefined> =>
    countBilledFrames(row, engine, settings).catch((error) => rowError(row.listed.rowId, error));
  const outcomes = await mapPooled(rows, READS_AT_ONCE, priceRow);

  state.waiting = candidates.length;
  for (const [index, { listed }] of rows.entries()) {
    const outcome = outcomes[index];
    // The store may answer at the next tick.
    if (outcome instanceof StorageError) continue;
    const frames = typeof outcome === "number" ? outcome : 0;
    const mils = priceInMils(frames * engine.pricePerFrameUsd);
    if (state.reservedMils + mils > capInMils(maxCostUsd)) {
      const reserved = formatUsd(toUsd(state.reservedMils));
      onWarning(
        `The job has set aside ${reserved}, and another row would pass its cap. ` +
          `${count(state.waiting, "row")} left to do: raise maxCostUsd to go on`,
      );
      break;
    }
    const verdict = frames > 0 ? undefined : outcome ? "failed" : "matched";
    const stamp = stampOf(listed, engine, settings) ?? "";
    const after = lastEventMs(contents, listed.rowId);
    state.rows.set(listed.rowId, { stamp, mils, frames, after, sentAt: 0, verdict });
    state.reservedMils += mils;
    state.waiting--;
    if (typeof outcome === "object") {
      await failForGood(job, { rowId: listed.rowId, error: outcome, attempts: 0 });
    }
  }
  return outcomes.every((outcome) => typeof outcome === "number");
}

/** Sends a message for each reserved row that has none yet, or whose message seems to be lost. */
async function sendDueRows(
  { job, inventory, state }: Tick,
  rows: readonly FileRow[],
): Promise<void> {
  const { requeueAfterMs = DAY_MS } = job;
  const due = new Map(
    state.queued.filter(([, { sentAt }]) => sentAt === 0 || Date.now() - sentAt >= requeueAfterMs),
  );
  const tickets: Ticket[] = [];
  for (const { rowId, pair } of rows) {
    const frames = due.get(rowId)?.frames;
    if (frames === undefined) continue;
    const place = await inventory.place(rowId);
    tickets.push({ dream: 1, rowId, frame: pair.frame, actions: pair.actions, frames, ...place });
  }
  if (tickets.length === 0) return;
  await sendAll(job.queue, tickets);
  for (const [rowId, each] of due) state.rows.set(rowId, { ...each, sentAt: Date.now() });
  await state.write();
}
