import { ConflictError, isAccountError, toStorageError } from "../base/errors.ts";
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
  async open(): Promise<SavedRows> {
    const { options: { shard }, control, tally } = this.#run;
    const { signal, waitSignal } = control;
    const options = { signal, waitSignal, shard, buying: true, onWarning: tally.warn };
    const writer = this.writer = await this.sink?.open?.(options);
    this.#saves = new Semaphore(writer?.concurrency ?? 1);
    control.watch(writer?.leaseLost, () => control.stop("lease"));
    return writer?.saved ?? await this.sink?.saved?.(options) ?? NOTHING_SAVED;
  }

  /** Saves a record, and counts its row as saved or as failed. Resolves to whether it was saved. */
  async save(record: RolloutRecord): Promise<boolean> {
    try {
      await this.#saves.run(() => (this.writer as SinkWriter).save(record));
      this.#run.tally.succeed();
      return true;
    } catch (error) {
      await this.failToSave(record, error);
      return false;
    }
  }

  /**
   * Counts a paid row that could not be saved. That halts the run, unless it is only a conflict.
   */
  failToSave({ rowId, attempts = 1 }: RolloutRecord, cause: unknown): Promise<void> {
    if (!(cause instanceof ConflictError)) {
      this.#run.control.haltUnlessInterrupted("save a video", cause);
    }
    const error = rowError(rowId, toStorageError("save its video", cause));
    return this.fail({ rowId, error: Object.assign(error, { attempts }), attempts });
  }

  /**
   * Counts a failed row, halts the run if the failure calls for that, and tells the destination.
   */
  async fail(failure: FailedRow): Promise<void> {
    const { options, control, tally } = this.#run;
    if (isAccountError(failure.error) || options.onError === "halt") control.halt(failure.error);
    tally.fail(failure);
    try {
      await this.writer?.fail?.(failure);
    } catch (cause) {
      control.haltUnlessInterrupted("note a failed row", cause);
    }
  }

  /** Closes a writer, which then writes its table. It is the run's own unless another is given. */
  async close(writer: SinkWriter | undefined = this.writer): Promise<void> {
    const { control, tally } = this.#run;
    try {
      await writer?.close();
    } catch (cause) {
      // The run rejects with its first error, so a later one is reported as a warning.
      if (control.failure) tally.warn(messageOf(cause));
      control.haltUnlessInterrupted("finish the destination", cause);
    }
  }
}
