import { warn } from "../../src/base/log.ts";
import { requireEngine } from "../../src/bulk/engine.ts";
import { Planner } from "../../src/bulk/planner.ts";
import { Client } from "../../src/client.ts";
import { type Listing, listSource } from "../../src/rows/listing.ts";
import { StoreContents } from "../output/contents.ts";
import { prepareDestination } from "../output/destination.ts";
import { Inventory } from "../output/inventory.ts";
import { Lease } from "../output/lease.ts";
import { StoredReceipts } from "../output/receipts.ts";
import { TableUpdater } from "../output/table_updater.ts";
import { updateTable } from "../output/update_table.ts";
import { Backlog, type CronRun, type EnqueueOptions } from "./backlog.ts";
import type { Job } from "./job.ts";
import { readPostponement } from "./postponement.ts";
import { type JobProgress, progressOf, readProgress } from "./progress.ts";
import { QueueState } from "./state.ts";

// A row costs a cron run about two requests: one to price it, and one to read its journal entry.
const REQUESTS_PER_ROW = 2;
// One more page of rows can take a thousand requests, and a cron run keeps below 5,000.
const USUAL_REQUESTS = 3900;
const PAGES_PER_CURSOR = 500;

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

async function queueRows(job: Job, options: EnqueueOptions): Promise<JobProgress> {
  const { destination, settings, maxCostUsd, budgetUsd, onWarning = warn } = job;
  const hasRequestsLeft = watchRequests(job);
  // The table is updated first, so that it stays current even if the engine or the source is down.
  const earlier = await StoreContents.read(destination);
  await updateTable(earlier, { onWarning });
  const contents = await StoreContents.read(destination, { earlier });
  const state = await QueueState.read(destination);
  const postponement = await readPostponement(destination);
  await state.settle(contents);
  const [totals, wasTableCurrent] = [await contents.readTotals(), await contents.isTableCurrent()];

  const transport = Client.transportOf(job.client);
  const engine = await requireEngine(transport, { ...settings, maxCostUsd, budgetUsd });
  const inventory = new Inventory(destination, contents);
  const updater = new TableUpdater(contents, { inventory, onWarning });
  await (await StoredReceipts.read(destination, engine)).removeSaved(inventory);

  const run = { job, engine, contents, inventory, state, totals };
  const backlog = await Backlog.open(run, options);
  // A job is done only once a cron run has listed all of it, so one with no other work does that.
  const isIdle = (): boolean => earlier.entries.length === 0 && !backlog.hasPriced;
  await fillBacklog(run, backlog, () => isIdle() || hasRequestsLeft());
  // The rows are noted before anything is sent. If sending fails, the next cron run sends the
  // rows without reserving more.
  await state.write();
  await backlog.sendDueRows(postponement);

  const hasNewEntries = updater.hasEntries || backlog.hasFailedRows;
  if (updater.hasEntries || inventory.findings.size > 0) await updater.finish();
  return progressOf(state, {
    totals,
    isTableCurrent: wasTableCurrent && !hasNewEntries,
    postponement,
  });
}

/**
 * Lists the source from the job's cursor, and offers the backlog every row that is not saved. A
 * small job is listed to its end, to count its rows. A large one is listed only while rows can be
 * added.
 */
async function fillBacklog(run: CronRun, backlog: Backlog, mayGoOn: () => boolean): Promise<void> {
  const { job: { source, settings, onWarning = warn }, engine, inventory, state, totals } = run;
  const listing = await listSource(source, { model: engine.model, onWarning }) as Listing;
  const startCursor = listing.isResumable ? state.cursor : undefined;
  const planner = new Planner(engine, inventory, settings);
  const isLarge = (): boolean => startCursor !== undefined || planner.isLarge;

  let [cursor, pageCount] = [startCursor, 0];
  for await (const page of planner.planListing(listing.pages(startCursor))) {
    if (!mayGoOn()) backlog.close();
    await backlog.offer(page.rows);
    if (!backlog.isClosed) cursor = page.cursor ?? cursor;
    else if (isLarge() && planner.total === null) break;
    if (++pageCount % PAGES_PER_CURSOR > 0) continue;
    // If this cron run is ended for its CPU time, the next one does not list the same rows again.
    state.cursor = cursor;
    await state.write();
  }

  state.isPartlyListed = planner.total === null;
  state.cursor = backlog.isClosed && isLarge() ? cursor : undefined;
  if (!state.isPartlyListed) backlog.dropUnoffered();
  const known = totals.rows + state.rows.size;
  state.total = planner.total ?? Math.max(state.total, known + backlog.waiting);
  state.waiting = state.isPartlyListed ? state.total - known : backlog.waiting;
  backlog.warnOfCap();
}

/** Returns a test for whether the cron run may send more requests to its buckets. */
function watchRequests({ origin, destination, backlog = 0 }: Job): () => boolean {
  const count = (): number =>
    (origin.store.requestCount ?? 0) + (destination.store.requestCount ?? 0);
  // A larger backlog is for a Worker whose limit on requests has been raised.
  const most = count() + Math.max(USUAL_REQUESTS, REQUESTS_PER_ROW * backlog - 100);
  return () => count() < most;
}
