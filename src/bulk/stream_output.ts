import { abortable, isAbortReason, onAbort, sleep } from "../base/abort.ts";
import { ConflictError, InputValidationError } from "../base/errors.ts";
import { Semaphore } from "../base/sync.ts";
import {
  NOTHING_SAVED,
  type RolloutRecord,
  type Sink,
  type SinkLike,
  type SinkWriter,
} from "../rows/sink.ts";
import { writerToStream } from "../rows/sink_stream.ts";
import type { PipeTo } from "./halting_stream.ts";
import { InTransit, PaidRows, priceOf } from "./paid_rows.ts";
import type { RunContext } from "./run_context.ts";
import type { Saver } from "./saver.ts";

/** A stream that takes a run's records. */
export interface StreamEnd {
  readonly streamWriter: WritableStreamDefaultWriter<RolloutRecord>;
  /** A sink that ends early has failed. A reader or a stage may simply have had enough. */
  readonly consumer: "sink" | "reader";
}

/** Locks a plain sink for a run. A sink that has `open()` needs no stream, so it gives nothing. */
export function streamEndOf(sink: SinkLike): StreamEnd | undefined {
  return sink.open ? undefined : { streamWriter: sink.getWriter(), consumer: "sink" };
}

/**
 * Passes a run's records to a stream: a plain sink, the next stage, or a reader. If that stream
 * ends early, the paid records that are left go to the destination. If there is none, they are
 * lost.
 */
export class StreamOutput {
  readonly consumer: StreamEnd["consumer"];
  /** Whether a later stage has cancelled its input, which discards the records on their way. */
  isCancelled = false;
  readonly #run: RunContext;
  readonly #saver: Saver;
  readonly #streamWriter: WritableStreamDefaultWriter<RolloutRecord>;
  readonly #writeTurn = new Semaphore(1);
  /** Aborts when the stream will take no more records, or the run may not wait for it. */
  readonly #unavailable = new AbortController();
  /** The pipes that lead from later stages into sinks that have a writer. */
  readonly #pipes: Promise<unknown>[] = [];
  /** Records are followed only if one of `#pipes` can say that they have arrived. */
  #inTransit: InTransit | undefined;
  readonly #savedDirectly = new PaidRows();
  #isClosing = false;

  constructor(run: RunContext, saver: Saver, { streamWriter, consumer }: StreamEnd) {
    this.#run = run;
    this.#saver = saver;
    this.#streamWriter = streamWriter;
    this.consumer = consumer;
    streamWriter.closed.then(() => {
      const message = "Cannot start rollouts: the sink is closed. Make a new one";
      if (!this.#isClosing) this.#onEarlyEnd(new InputValidationError(message));
    }, (reason) => this.#onEarlyEnd(reason));
    // When the client closes, records go on waiting for the stream only if they cannot be saved.
    const { waitSignal, signal } = run.control;
    onAbort(saver.canSave ? waitSignal : signal, (reason) => this.#unavailable.abort(reason));
  }

  /** Whether the run has stopped passing records on, so that it can end without its reader. */
  get isFinished(): boolean {
    return this.#isClosing || this.#unavailable.signal.aborted;
  }

  /** Passes a record on. It resolves when the stream has taken it, or it has been dealt with. */
  async send(record: RolloutRecord): Promise<void> {
    const { options, tally } = this.#run;
    const { signal } = this.#unavailable;
    try {
      await this.#writeTurn.run(() => {
        this.#inTransit?.enter(record);
        signal.throwIfAborted();
        return abortable(this.#streamWriter.write(record), signal);
      });
      tally.succeed();
    } catch (error) {
      this.#inTransit?.leave(record);
      if (this.#saver.canSave) await this.#saveDirectly(record);
      else if (this.consumer === "reader" || options.signal?.aborted) {
        tally.dropped.add(priceOf(record));
      } else await this.#saver.failToSave(record, error);
    }
  }

  /**
   * Runs a pipe from a later stage into a sink that has a writer. The run hears of each save that
   * fails, so it can halt and let the other paid records through, and it ends after the pipe.
   */
  pipeInto(sink: Sink, pipeTo: PipeTo): Promise<void> {
    if (this.#isClosing) return pipeTo(sink);
    this.#inTransit ??= new InTransit();
    const open = async (): Promise<SinkWriter> => {
      const shared = sink === this.#saver.sink ? this.#saver.writer : undefined;
      const writer = shared ?? await sink.open({ onWarning: this.#run.tally.warn });
      return {
        // The run has checked each row against its own destination, so no row there is paid twice.
        saved: shared ? NOTHING_SAVED : writer.saved,
        concurrency: writer.concurrency,
        save: (record) => this.#saveAfterStages(record, writer),
        // The run itself waits for its own destination before it buys.
        ready: () => shared ? Promise.resolve() : this.#saver.waitUntilReady(writer),
        close: () => shared ? Promise.resolve() : this.#saver.close(writer),
      };
    };
    const pipe = pipeTo(writerToStream(open, this.#run.tally.warn));
    this.#pipes.push(pipe.catch(() => {}));
    return pipe;
  }

  /** Ends the stream. After a halt it is closed and not aborted, so that it keeps its records. */
  async close({ hasStarted }: { readonly hasStarted: boolean }): Promise<void> {
    const { control, tally } = this.#run;
    const mustAbort = control.failure && (!hasStarted || control.signal.aborted);
    this.#isClosing = true;
    // The stream's end is not awaited here, because the stream may be waiting for the run's result.
    const writer = this.#streamWriter;
    (mustAbort ? writer.abort(control.failure?.error) : writer.close()).catch(() => {});
    await abortable(Promise.all(this.#pipes), control.waitSignal).catch(() => {});

    if (this.#inTransit) await this.#settleUndelivered(this.#inTransit);
    if (this.#savedDirectly.rows === 0) return;
    tally.warn(
      `The stream ended before it had taken ${this.#savedDirectly}, which the run saved in the ` +
        '"resume" sink without the stages after predictMany',
    );
  }

  /** Saves or reports the records that were passed on, and never reached the sink. */
  async #settleUndelivered(inTransit: InTransit): Promise<void> {
    const { tally, batchSize } = this.#run;
    // A later stage that has ended early needs a moment to cancel its input.
    await sleep(0);
    if (this.isCancelled || this.#unavailable.signal.aborted) {
      tally.undoSuccess(inTransit.rows);
      for (const record of this.#saver.canSave ? inTransit.latest.values : []) {
        inTransit.leave(record);
        await this.#saveDirectly(record);
      }
      tally.dropped.add(inTransit.usd, inTransit.rows);
    } else if (inTransit.rows > 0 && this.#saver.sink) {
      const again = batchSize > 1 ? "pay for again, if they came from a batch" : "fetch again";
      tally.warn(`A stage after predictMany dropped ${inTransit}, which a rerun would ${again}`);
    }
  }

  async #saveAfterStages(record: RolloutRecord, writer: SinkWriter): Promise<void> {
    this.#inTransit?.leave(record);
    try {
      await this.#saver.saveWith(writer, record);
    } catch (error) {
      this.#run.tally.undoSuccess();
      await this.#saver.failToSave(record, error);
      if (error instanceof ConflictError) throw error;
    }
  }

  async #saveDirectly(record: RolloutRecord): Promise<void> {
    if (await this.#saver.save(record)) this.#savedDirectly.add(priceOf(record));
  }

  #onEarlyEnd(reason: unknown): void {
    const { control } = this.#run;
    this.#unavailable.abort(reason);
    if (this.#isClosing) return;
    // A stage that calls `terminate()` cancels the stream before it with a `TypeError`.
    const hasLeft = this.consumer === "reader" &&
      (isAbortReason(reason) || reason instanceof TypeError);
    if (hasLeft) control.stop("cancel");
    else if (this.consumer === "sink") control.haltUnlessInterrupted("write to the sink", reason);
    else if (!control.isInterruption(reason)) control.halt(reason);
    if (!this.#saver.canSave) control.drop();
  }
}
