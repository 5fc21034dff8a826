import { ConflictError, failsEveryRow, toStorageError } from "../base/errors.ts";
import { capInMils } from "../base/money.ts";
import type { FailedRow } from "../base/run_result.ts";
import { Semaphore } from "../base/sync.ts";
import { messageOf } from "../base/text.ts";
import { rowError } from "../rows/row_error.ts";
import {
  NOTHING_SAVED,
  type RolloutRecord,
  type SavedRows,
  type SinkLike,
  type SinkWriter,
} from "../rows/sink.ts";
import { cannotHoldBudget, type Receipt } from "../rows/spending.ts";
import type { Engine } from "./engine.ts";
import { priceOf } from "./paid_rows.ts";
import { Reservation } from "./reservation.ts";
import type { RunContext } from "./run_context.ts";

/** A run's use of its destination: it learns what is saved, saves videos and notes failures. */
export class Saver {
  /** The sink that the run resumes from, if there is one. */
  readonly sink: SinkLike | undefined;
  /** The sink's writer, while it is open. */
  writer: SinkWriter | undefined;
  readonly #run: RunContext;
  #saves = new Semaphore(1);

  constructor(run: RunContext, sink: SinkLike | undefined) {
    this.#run = run;
    this.sink = sink;
  }

  /** Whether the sink has a writer. A plain stream has none. */
  get canSave(): boolean {
    return this.sink?.open !== undefined;
  }

  /**
   * Proves that the destination can be written, as far as the sink allows, and reads what it holds.
   */
  async open({ emulated }: Engine): Promise<SavedRows> {
    const { options: { shard, budgetUsd = Infinity }, control, tally, budget, outages } = this.#run;
    const signals = { signal: control.signal, waitSignal: control.longWaitSignal };
    const hasBudget = budgetUsd < Infinity;
    const options = { ...signals, shard, buying: true, hasBudget, emulated, onWarning: tally.warn };
    const writer = this.writer = await this.sink?.open?.(options);
    this.#saves = new Semaphore(writer?.concurrency ?? 1);
    control.watch(writer?.leaseLost, () => control.stop("lease"));
    if (writer?.spending) {
      budget.reservation = new Reservation(writer.spending, capInMils(budgetUsd), outages);
    } else if (hasBudget) {
      throw cannotHoldBudget(
        "the run has no destination that records what is spent. Pipe it straight into one of this " +
          'package\'s sinks, or name that sink in "resume"',
      );
    }
    return writer?.saved ?? await this.sink?.saved?.(options) ?? NOTHING_SAVED;
  }

  /** Waits until a writer can take more videos, and halts the run if it never will. */
  async waitUntilReady(writer: SinkWriter | undefined = this.writer): Promise<void> {
    if (writer?.ready) await this.#write("save the videos", () => writer.ready?.());
  }

  /** Notes a receipt, if the destination keeps them. If that fails, the run halts. */
  async noteReceipt(receipt: Receipt): Promise<void> {
    const receipts = this.writer?.receipts;
    if (receipts) await this.#write("note a receipt", () => receipts.add(receipt));
  }

  /** Returns the receipts of a row. */
  receiptsOf(rowId: string): readonly Receipt[] {
    return this.writer?.receipts?.of(rowId) ?? [];
  }

  /** Whether a row has a receipt. */
  isPaidFor(rowId: string): boolean {
    return this.receiptsOf(rowId).length > 0;
  }

  /** Saves a record, and counts its row as saved or as failed. Resolves to whether it was saved. */
  async save(record: RolloutRecord): Promise<boolean> {
    try {
      await this.saveWith(this.writer as SinkWriter, record);
      this.#run.tally.succeed();
      return true;
    } catch (error) {
      await this.failToSave(record, error);
      return false;
    }
  }

  /** Saves a record through any writer, and waits for its destination if that is away. */
  saveWith(writer: SinkWriter, record: RolloutRecord): Promise<void> {
    const save = (): Promise<void> => writer.save(record);
    const task = writer === this.writer ? () => this.#saves.run(save) : save;
    return this.#run.outages.waitOut("destination", task);
  }

  /** Counts a row that may be paid for, and that is not saved because the run was interrupted. */
  drop(rowId: string, usd: number): void {
    const { dropped, droppedWithReceipt } = this.#run.tally;
    const hasReceipt = this.receiptsOf(rowId).some(({ isLost }) => !isLost);
    (hasReceipt ? droppedWithReceipt : dropped).add(usd);
  }

  /**
   * Counts a paid row that could not be saved. That halts the run, unless it is only a conflict.
   */
  async failToSave(record: RolloutRecord, cause: unknown): Promise<void> {
    const { rowId, attempts = 1 } = record;
    if (this.#run.control.isStopReason(cause)) return this.drop(rowId, priceOf(record));
    if (!(cause instanceof ConflictError)) {
      this.#run.control.haltUnlessInterrupted("save a video", cause);
    }
    const error = rowError(rowId, toStorageError("save its video", cause));
    await this.fail({ rowId, error: Object.assign(error, { attempts }), attempts });
  }

  /**
   * Counts a failed row, halts the run if the failure calls for that, and tells the destination.
   */
  async fail(failure: FailedRow): Promise<void> {
    const { options, control, tally, outages } = this.#run;
    const { error } = failure;
    const isFromOutage = error.isTransient && outages.hasGivenUp;
    if (failsEveryRow(error) || isFromOutage || options.onError === "halt") control.halt(error);
    tally.fail(failure);
    await this.#write("note a failed row", () => this.writer?.fail?.(failure));
  }

  /** Gives back the part of the run's reservation that it has not used. */
  async settleBudget(): Promise<void> {
    const { budget, tally } = this.#run;
    // The videos are safe and so is the budget, so this failure does not fail the run.
    await budget.reservation?.settle(budget.usedMils).catch((error) => {
      tally.warn(`All that this run reserved stays counted as spent. ${messageOf(error)}`);
    });
  }

  /** Closes a writer, which then writes its table. It is the run's own unless another is given. */
  async close(writer: SinkWriter | undefined = this.writer): Promise<void> {
    const { control, tally, outages } = this.#run;
    try {
      if (writer) await outages.waitOut("destination", () => writer.close());
    } catch (cause) {
      // The run rejects with its first error, so a later one is reported as a warning.
      if (control.failure && !control.isStopReason(cause)) tally.warn(messageOf(cause));
      control.haltUnlessInterrupted("finish the destination", cause);
    }
  }

  /** Calls the writer, and waits for a destination that is away. A failure halts the run. */
  async #write(action: string, call: () => Promise<void> | undefined): Promise<void> {
    const { control, outages } = this.#run;
    await outages.waitOut("destination", async () => await call())
      .catch((cause) => control.haltUnlessInterrupted(action, cause));
  }
}
