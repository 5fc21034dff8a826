import { abortable, isAbortReason, onAbort } from "../base/abort.ts";
import { Cache } from "../base/cache.ts";
import { ConflictError, InputValidationError } from "../base/errors.ts";
import { Semaphore } from "../base/sync.ts";
import { NOTHING_SAVED, type RolloutRecord, type Sink, type SinkWriter } from "../rows/sink.ts";
import { writerToStream } from "../rows/sink_stream.ts";
import type { RunContext } from "./run_context.ts";
import type { Saver } from "./saver.ts";
import { PaidRows } from "./tally.ts";

/** A stream that takes a run's records. */
export interface StreamEnd {
  readonly writer: WritableStreamDefaultWriter<RolloutRecord>;
  /** A sink that ends early has failed. A reader or a stage may simply have had enough. */
  readonly consumer: "sink" | "reader";
}

// If a later stage ends early, it loses the records in its buffers. This many can be recovered.
const RECORDS_IN_TRANSIT = 16;

/**
 * Passes a run's records to a stream: a plain sink, the next stage, or a reader. If that stream
 * ends early, the paid records that are left go to the destination. If there is none, they are
 * lost.
 */
export class StreamOutput {
  readonly consumer: StreamEnd["consumer"];
  readonly #run: RunContext;
  readonly #saver: Saver;
  readonly #stream: WritableStreamDefaultWriter<RolloutRecord>;
  readonly #writeTurn = new Semaphore(1);
  /** Aborts when the stream will take no more records, or the run may not wait for it. */
  readonly #unavailable = new AbortController();
  /** The pipes that lead from later stages into sinks that have a writer. */
  readonly #pipes: Promise<unknown>[] = [];
  /** The last records that were passed on and have not reached the destination yet. */
  #inTransit: Cache<string, RolloutRecord> | undefined;
  readonly #savedDirectly = new PaidRows();
  #isClosing = false;

  constructor(run: RunContext, saver: Saver, { writer, consumer }: StreamEnd) {
    this.#run = run;
    this.#saver = saver;
    this.#stream = writer;
    this.consumer = consumer;
    writer.closed.then(() => {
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
        signal.throwIfAborted();
        this.#inTransit?.get(record.rowId, () => record);
        return abortable(this.#stream.write(record), signal);
      });
      tally.succeed();
    } catch (error) {
      this.#inTransit?.delete(record.rowId);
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
  pipeInto(
    sink: Sink,
    pipeTo: (target: WritableStream<RolloutRecord>) => Promise<void>,
  ): Promise<void> {
    if (this.#isClosing) return pipeTo(sink);
    const isDestination = sink === this.#saver.sink;
    if (isDestination) this.#inTransit = new Cache(RECORDS_IN_TRANSIT);
    const open = async (): Promise<SinkWriter> => {
      const shared = isDestination ? this.#saver.writer : undefined;
      const writer = shared ?? await sink.open({ onWarning: this.#run.tally.warn });
      return {
        // The run has checked each row against its own destination, so no row there is paid twice.
        saved: shared ? NOTHING_SAVED : writer.saved,
        concurrency: writer.concurrency,
        save: (record) => this.#saveAfterStages(record, writer),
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
    const isCut = control.failure && (!hasStarted || control.signal.aborted);
    this.#isClosing = true;
    // The caller waits for the stream, which may itself be waiting for this run's result.
    (isCut ? this.#stream.abort(control.failure?.error) : this.#stream.close()).catch(() => {});
    await abortable(Promise.all(this.#pipes), control.waitSignal).catch(() => {});

    for (const record of this.#unavailable.signal.aborted ? this.#inTransit?.values ?? [] : []) {
      tally.undoSuccess();
      await this.#saveDirectly(record);
    }
    if (this.#savedDirectly.rows === 0) return;
    tally.warn(
      `The stream ended before it had taken ${this.#savedDirectly}. They were saved in the ` +
        '"resume" sink without passing through the stages after predictMany',
    );
  }

  async #saveAfterStages(record: RolloutRecord, writer: SinkWriter): Promise<void> {
    if (writer === this.#saver.writer) this.#inTransit?.delete(record.rowId);
    try {
      await writer.save(record);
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
    else control.haltIfFailed("write to the sink", reason);
    if (!this.#saver.canSave) control.drop();
  }
}

function priceOf({ metadata }: RolloutRecord): number {
  return Number(metadata.estimated_charge_usd);
}
