import { type DreamError, StorageError } from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { formatUsd, priceInMils, toUsd } from "../../src/base/money.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count } from "../../src/base/text.ts";
import { countBilledFrames } from "../../src/bulk/check_row.ts";
import type { Engine } from "../../src/bulk/engine.ts";
import { type PlannedRow, stampOf } from "../../src/bulk/planner.ts";
import { rowError } from "../../src/rows/row_error.ts";
import type { ListedRow } from "../../src/rows/source.ts";
import type { StoreContents } from "../output/contents.ts";
import type { Inventory, VideoPlace } from "../output/inventory.ts";
import type { RowTotals } from "../output/table_parts.ts";
import type { FileRow } from "../sources/files/file_row.ts";
import { READS_AT_ONCE, sendAll } from "./bindings.ts";
import { deadLetter, type Job } from "./job.ts";
import { countMoney } from "./job_money.ts";
import type { Postponement } from "./postponement.ts";
import type { RowMessage } from "./row_message.ts";
import type { QueueState, Reservation } from "./state.ts";

/** Options for `job.enqueue`. */
export interface EnqueueOptions {
  /** Queues rows that have failed permanently once more, even if they have not changed. */
  readonly retryFailed?: boolean;
}

/** What the steps of one cron run share. */
export interface CronRun {
  readonly job: Job;
  readonly engine: Engine;
  readonly contents: StoreContents;
  readonly inventory: Inventory;
  readonly state: QueueState;
  /** The sums over the saved rows. */
  readonly totals: RowTotals;
}

/** A row's billed frames, its error, or `undefined` if its saved video can be reused. */
type Pricing = number | DreamError | undefined;

const DAY_MS = 24 * 60 * 60_000;

/** The rows that are in the queue. One cron run adds as many as its room and the caps allow. */
export class Backlog {
  /** The number of rows that were offered, and that are still to be queued. */
  waiting = 0;
  /** Whether a row has been turned away, or the backlog was closed. It then takes no more. */
  isClosed = false;
  hasPriced = false;
  hasFailedRows = false;
  readonly #run: CronRun;
  readonly #options: EnqueueOptions;
  /** The ids in the job's state that no offer has named yet. */
  readonly #unofferedIds: Set<string>;
  /** Where the videos of the rows that were just added go. */
  readonly #places = new Map<string, VideoPlace>();
  #room: number;
  #leftMils: number;
  #isCapped = false;

  /** Brings the job's money up to date. */
  static async open(run: CronRun, options: EnqueueOptions): Promise<Backlog> {
    return new Backlog(run, options, await countMoney(run));
  }

  private constructor(run: CronRun, options: EnqueueOptions, leftMils: number) {
    const { job: { backlog = 2000 }, state } = run;
    this.#run = run;
    this.#options = options;
    this.#unofferedIds = new Set(state.rows.keys());
    this.#room = Math.max(0, backlog - state.queued.length);
    this.#leftMils = leftMils;
  }

  /** Takes no more rows. Later offers are only counted. */
  close(): void {
    this.isClosed = true;
  }

  /** Prices and adds some unsaved rows, as far as it can. */
  async offer(rows: readonly PlannedRow[]): Promise<void> {
    const { job, engine } = this.#run;
    const candidates = rows.filter(({ listed }) => this.#noteAndTest(listed));
    const taken = this.isClosed ? [] : candidates.slice(0, this.#room);
    this.waiting += candidates.length;
    this.hasPriced ||= taken.length > 0;
    this.#room -= taken.length;
    const price = (row: PlannedRow): Promise<Pricing> =>
      countBilledFrames(row, engine, job.settings).catch((error) =>
        rowError(row.listed.rowId, error)
      );
    for (const [index, pricing] of (await mapPooled(taken, READS_AT_ONCE, price)).entries()) {
      if (!this.#isCapped) await this.#add(taken[index].listed, pricing);
    }
    if (this.#isCapped || taken.length < candidates.length) this.close();
  }

  /** Forgets the rows that are saved or have left the source. Call it after a whole listing. */
  dropUnoffered(): void {
    for (const rowId of this.#unofferedIds) this.#run.state.rows.delete(rowId);
  }

  /** Warns, and notes in the job's state, if a cap has kept a row out. */
  warnOfCap(): void {
    const { job, state } = this.#run;
    const caps = (["maxCostUsd", "budgetUsd"] as const).filter((name) => job[name] !== undefined);
    const left = `${state.isPartlyListed ? "At least " : ""}${count(state.waiting, "row")}`;
    state.capMessage = this.#isCapped
      ? `The job has reserved ${
        formatUsd(toUsd(state.reservedMils))
      }, and another row would pass ` +
        `its cap. ${left} left to do: raise ${caps.join(" or ")} to go on`
      : undefined;
    if (state.capMessage) (job.onWarning ?? warn)(state.capMessage);
  }

  /** Sends a message for each row that has none yet, or whose message seems to be lost. */
  async sendDueRows(postponement: Postponement | undefined): Promise<void> {
    const { job: { queue, requeueAfterMs = DAY_MS }, inventory, state } = this.#run;
    // While consumers postpone rows, their messages are in the queue however old they are.
    const isLost = (sentAt: number): boolean =>
      Date.now() - Math.max(sentAt, postponement?.until ?? 0) >= requeueAfterMs;
    const bodies: RowMessage[] = [];
    for (const [rowId, { files, frames, sentAt }] of state.queued) {
      if (!files || (sentAt > 0 && !isLost(sentAt))) continue;
      const place = this.#places.get(rowId) ??
        await inventory.place(rowId, await inventory.get(rowId));
      bodies.push({ dream: 1, rowId, ...files, frames, ...place });
    }
    if (bodies.length === 0) return;
    await sendAll(queue, bodies);
    for (const { rowId } of bodies) state.amend(rowId, { sentAt: Date.now() });
    await state.write();
  }

  /** Notes that a row is in the source and unsaved, and returns whether it needs to be queued. */
  #noteAndTest(row: ListedRow): boolean {
    const { job, engine, state } = this.#run;
    const reservation = state.rows.get(row.rowId);
    if (!reservation) return true;
    this.#unofferedIds.delete(row.rowId);
    if (reservation.verdict) {
      const hasChanged = reservation.stamp !== (stampOf(row, engine, job.settings) ?? "");
      return hasChanged || Boolean(this.#options.retryFailed);
    }
    // A row that changes while it is queued waits for its consumer, or it would be bought twice.
    state.amend(row.rowId, { files: filesOf(row) });
    return false;
  }

  async #add(row: ListedRow, pricing: Pricing): Promise<void> {
    const { job, engine, contents, inventory, state } = this.#run;
    const { rowId } = row;
    // The row stays waiting, because the store may answer in a later cron run.
    if (pricing instanceof StorageError) return;
    const frames = typeof pricing === "number" ? pricing : 0;
    const mils = priceInMils(frames * engine.pricePerFrameUsd);
    this.#isCapped = mils > 0 && mils > this.#leftMils;
    if (this.#isCapped) return;
    this.waiting--;
    if (pricing === undefined) return void state.rows.delete(rowId);

    const saved = await inventory.get(rowId);
    const failedAtMs = Date.parse(contents.failures.get(rowId)?.failed_at ?? "") || 0;
    const stamp = stampOf(row, engine, job.settings) ?? "";
    const after = Math.max(saved?.savedAtMs ?? 0, failedAtMs);
    const reservation = { stamp, mils, frames, after, sentAt: 0 };
    if (typeof pricing === "object") {
      state.rows.set(rowId, { ...reservation, verdict: "failed" });
      this.hasFailedRows = true;
      return await deadLetter(job, { rowId, error: pricing, attempts: 0 });
    }
    state.rows.set(rowId, { ...reservation, files: filesOf(row) });
    state.reservedMils += mils;
    this.#leftMils -= mils;
    this.#places.set(rowId, await inventory.place(rowId, saved));
  }
}

function filesOf(row: ListedRow): Reservation["files"] {
  const { frame, actions } = (row as FileRow).pair;
  return { frame, actions };
}
