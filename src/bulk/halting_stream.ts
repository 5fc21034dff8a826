import { checkArgument } from "../base/arguments.ts";
import { SINK_RULE, type SinkLike } from "../rows/sink.ts";

/** Pipes a stream to the given target. */
export type PipeTo = (target: WritableStream) => Promise<void>;

/** What a {@linkcode HaltingStream} needs from its run. */
export interface HaltingRun {
  /** Waits for the run if it is ending, and rejects if it has halted. */
  readonly ended: () => Promise<unknown>;
  /** Tells the run that a later stage has cancelled its input. */
  readonly onCancel: () => void;
  /** Runs a pipe into a sink. The run may give the pipe another stream that leads to that sink. */
  readonly pipeInto: (sink: SinkLike, pipeTo: PipeTo) => Promise<void>;
}

/**
 * A stream that comes after `predictMany`, and reports the run's halt only after its last chunk.
 *
 * When a stream errors, every later stage throws away the chunks in its buffers, and those are paid
 * for. So the records travel through streams that close normally. `pipeThrough` and `tee` wrap the
 * streams that they return, and only the last wrapper, which the program reads, raises the error.
 */
export class HaltingStream<T> extends ReadableStream<T> {
  readonly #run: HaltingRun;
  readonly #state: { isLast: boolean };

  /** `getInner` is called at the first read. */
  constructor(getInner: () => ReadableStream<T>, run: HaltingRun) {
    const state = { isLast: true };
    let reader: ReadableStreamDefaultReader<T> | undefined;
    let isCancelled = false;
    const inner = (): ReadableStreamDefaultReader<T> => reader ??= getInner().getReader();
    const ended = (): Promise<unknown> => state.isLast ? run.ended() : Promise.resolve();
    super({
      async pull(controller): Promise<void> {
        const { done, value } = await rejectAfter(inner().read(), ended);
        if (!done) return controller.enqueue(value);
        await ended();
        if (!isCancelled) controller.close();
      },
      async cancel(reason): Promise<void> {
        isCancelled = true;
        run.onCancel();
        await inner().cancel(reason);
        await ended().catch(() => {});
      },
    }, { highWaterMark: 0 });
    this.#run = run;
    this.#state = state;
  }

  override pipeThrough<U>(
    stage: ReadableWritablePair<U, T>,
    options?: StreamPipeOptions,
  ): ReadableStream<U> {
    const readable = super.pipeThrough(stage, options);
    this.#state.isLast = false;
    return new HaltingStream(() => readable, this.#run);
  }

  override tee(): [ReadableStream<T>, ReadableStream<T>] {
    const [left, right] = super.tee();
    this.#state.isLast = false;
    // Cancelling one branch loses no record, because the other branch still gets them all.
    const run = { ...this.#run, onCancel(): void {} };
    return [new HaltingStream(() => left, run), new HaltingStream(() => right, run)];
  }

  override async pipeTo(sink: WritableStream<T>, options?: StreamPipeOptions): Promise<void> {
    checkArgument("pipe the records", "sink", sink, SINK_RULE);
    this.#state.isLast = false;
    // A stream that the run has put in the sink's place must always be closed or aborted.
    const ending = { ...options, preventClose: false, preventAbort: false };
    const pipeTo: PipeTo = (target) => super.pipeTo(target, target === sink ? options : ending);
    const pipe = this.#run.pipeInto(sink as SinkLike, pipeTo);
    try {
      await rejectAfter(pipe, this.#run.ended);
      await this.#run.ended();
    } finally {
      this.#state.isLast = true;
    }
  }
}

/** Settles as the promise does, but before rejecting waits for the run to save what it can. */
async function rejectAfter<T>(promise: Promise<T>, ended: () => Promise<unknown>): Promise<T> {
  try {
    return await promise;
  } catch (error) {
    await ended().catch(() => {});
    throw error;
  }
}
