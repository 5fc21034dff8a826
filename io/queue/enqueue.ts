import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { formatUsd, priceInMils, toUsd } from "../../src/base/money.ts";
import { toArray } from "../../src/base/streams.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count } from "../../src/base/text.ts";
import { countBilledFrames } from "../../src/bulk/check_row.ts";
import { type Engine, requireEngine } from "../../src/bulk/engine.ts";
import { type PlannedRow, Planner, stampOf } from "../../src/bulk/planner.ts";
import { Client } from "../../src/client.ts";
import { rowError } from "../../src/rows/row_error.ts";
import type { ListedRow } from "../../src/rows/source.ts";
import type { StoreContents } from "../output/contents.ts";
import { prepareDestination } from "../output/destination.ts";
import { Inventory } from "../output/inventory.ts";
import { addEntry } from "../output/journal.ts";
import { Lease } from "../output/lease.ts";
import { StoredReceipts } from "../output/receipts.ts";
import { chargesMilsOf } from "../output/spending_file.ts";
import { updateTable } from "../output/update_table.ts";
import type { FileRow } from "../sources/files/file_row.ts";
import { READS_AT_ONCE, sendAll } from "./bindings.ts";
import { deadLetter, type Job } from "./job.ts";
import { limitMilsOf, openJobSpending } from "./job_money.ts";
import { type Postponement, readPostponement } from "./postponement.ts";
import { type JobProgress, lastEventMs, progressOf, readProgress } from "./progress.ts";
import type { RowMessage } from "./row_message.ts";
import { QueueState } from "./state.ts";

/** Options for `job.enqueue`. */
export interface EnqueueOptions {
  /** Queues rows that have failed permanently once more, even if they have not changed. */
  readonly retryFailed?: boolean;
}

const DAY_MS = 24 * 60 * 60_000;

/** Does the work of one cron run, unless another cron run holds the lease. */
export async function enqueue(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  await prepareDestination(job.destination);
  const lease = await Lease.take(job.destination);
  try {
    return lease.lost.aborted ? await readProgress(job) : await queueRows(job, options);
  } finally {
    await lease.release();
  }
}

/** What the steps of one cron run share. */
interface CronRun {
  readonly job: Job;
  readonly engine: Engine;
  readonly contents: StoreContents;
  readonly inventory: Inventory;
  readonly state: QueueState;
  readonly postponement: Postponement | undefined;
}

async function queueRows(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  const { destination, settings, maxCostUsd, budgetUsd, onWarning = warn } = job;
  // The table is updated first, so that it stays current even if the engine or the source is down.
  const contents = await updateTable(destination);
  const state = await QueueState.read(destination);
  const postponement = await readPostponement(destination);
  state.settle(contents);

  const transport = Client.transportOf(job.client);
  const engine = await requireEngine(transport, { ...settings, maxCostUsd, budgetUsd });
  const inventory = new Inventory(destination, contents);
  await (await StoredReceipts.read(destination, engine)).removeSaved(inventory);
  inventory.onAdopt = async (row) => void await addEntry(destination, { row });
  const listing = await job.source.list({ model: engine.model, onWarning });
  const pages = await toArray(new Planner(engine, inventory, settings).planListing(listing));
  const unsaved = pages.flatMap(({ rows }) => rows);
  const unsavedIds = new Set(unsaved.map(({ listed }) => listed.rowId));
  for (const rowId of state.rows.keys()) if (!unsavedIds.has(rowId)) state.rows.delete(rowId);
  state.total = listing.length;

  const run = { job, engine, contents, inventory, state, postponement };
  const candidates = unsaved.filter(({ listed }) => needsReservation(run, listed, options));
  const isTableCurrent = await reserveRows(run, candidates);
  // The rows are noted before anything is sent. If sending fails, the next cron run sends the
  // rows without reserving more.
  await state.write();
  await sendDueRows(run, unsaved.map(({ listed }) => listed as FileRow));
  return progressOf(state, contents, { isTableCurrent, postponement });
}

function needsReservation(run: CronRun, row: ListedRow, { retryFailed }: EnqueueOptions): boolean {
  const { job, engine, contents, state } = run;
  const reservation = state.rows.get(row.rowId);
  // A row that changes while it is queued waits for its consumer, or it would be bought twice.
  if (!reservation?.verdict) return !reservation;
  if (reservation.stamp !== (stampOf(row, engine, job.settings) ?? "")) return true;
  return reservation.verdict === "matched" ? !contents.rows.has(row.rowId) : Boolean(retryFailed);
}

/** Brings the job's money up to date, and resolves to how much more its caps allow. */
async function countMoney({ job, engine, contents, state }: CronRun): Promise<number> {
  const savedMils = chargesMilsOf(contents.rows.values(), engine.emulated);
  const earlierMils = state.earlierMils ??= Math.max(0, savedMils - state.spentMils);
  const spending = await openJobSpending(job, engine.emulated);
  const totalMils = (await spending?.totalMils() ?? savedMils) + state.queuedMils;
  state.reservedMils = Math.max(0, totalMils - earlierMils);
  return limitMilsOf(job, earlierMils) - totalMils;
}

/**
 * Prices as many rows as the backlog has room for, and adds those that the caps allow. It
 * resolves to whether the table is still up to date, which it is not if a row may have been added
 * to the journal.
 */
async function reserveRows(run: CronRun, candidates: readonly PlannedRow[]): Promise<boolean> {
  const { job, engine, contents, state } = run;
  const { settings, backlog = 2000, onWarning = warn } = job;
  const rows = candidates.slice(0, Math.max(0, backlog - state.queued.length));
  const priceRow = (row: PlannedRow): Promise<number | DreamError | undefined> =>
    countBilledFrames(row, engine, settings).catch((error) => rowError(row.listed.rowId, error));
  const outcomes = await mapPooled(rows, READS_AT_ONCE, priceRow);

  let leftMils = await countMoney(run);
  state.waiting = candidates.length;
  state.capMessage = undefined;
  for (const [index, { listed }] of rows.entries()) {
    const outcome = outcomes[index];
    // The row stays waiting, because the store may answer in the next cron run.
    if (outcome instanceof StorageError) continue;
    const frames = typeof outcome === "number" ? outcome : 0;
    const mils = priceInMils(frames * engine.pricePerFrameUsd);
    if (mils > 0 && mils > leftMils) {
      state.capMessage = describeCap(run);
      onWarning(state.capMessage);
      break;
    }
    const verdict = frames > 0 ? undefined : outcome ? "failed" : "matched";
    const stamp = stampOf(listed, engine, settings) ?? "";
    const after = lastEventMs(contents, listed.rowId);
    state.rows.set(listed.rowId, { stamp, mils, frames, after, sentAt: 0, verdict });
    state.reservedMils += mils;
    leftMils -= mils;
    state.waiting--;
    if (typeof outcome === "object") {
      await deadLetter(job, { rowId: listed.rowId, error: outcome, attempts: 0 });
    }
  }
  return outcomes.every((outcome) => typeof outcome === "number");
}

function describeCap({ job, state }: CronRun): string {
  const reserved = formatUsd(toUsd(state.reservedMils));
  const caps = (["maxCostUsd", "budgetUsd"] as const).filter((name) => job[name] !== undefined);
  return `The job has reserved ${reserved}, and another row would pass its cap. ` +
    `${count(state.waiting, "row")} left to do: raise ${caps.join(" or ")} to go on`;
}

/** Sends a message for each reserved row that has none yet, or whose message seems to be lost. */
async function sendDueRows(run: CronRun, rows: readonly FileRow[]): Promise<void> {
  const { job, inventory, state, postponement } = run;
  const { requeueAfterMs = DAY_MS } = job;
  // While consumers postpone rows, their messages are in the queue however old they are.
  const isLost = (sentAt: number): boolean =>
    Date.now() - Math.max(sentAt, postponement?.until ?? 0) >= requeueAfterMs;
  const due = new Map(state.queued.filter(([, { sentAt }]) => sentAt === 0 || isLost(sentAt)));
  const bodies: RowMessage[] = [];
  for (const { rowId, pair } of rows) {
    const frames = due.get(rowId)?.frames;
    if (frames === undefined) continue;
    const place = await inventory.place(rowId);
    bodies.push({ dream: 1, rowId, frame: pair.frame, actions: pair.actions, frames, ...place });
  }
  if (bodies.length === 0) return;
  await sendAll(job.queue, bodies);
  for (const [rowId, each] of due) state.rows.set(rowId, { ...each, sentAt: Date.now() });
  await state.write();
}
