// The pipe form of `predictMany`. It finds out what the stage is piped from and to, and gives both
// to the driver.
import { sleep } from "../base/abort.ts";
import { checkArgument, checkOptions } from "../base/arguments.ts";
import { warn } from "../base/log.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import { deferred } from "../base/sync.ts";
import { count } from "../base/text.ts";
import type { Transport } from "../http/transport.ts";
import { aboutRow } from "../rows/row_error.ts";
import { type RolloutRecord, type Sink, SINK_RULE, type SinkLike } from "../rows/sink.ts";
import type { SourceRow } from "../rows/source.ts";
import { Driver } from "./driver.ts";
import { type HaltingRun, HaltingStream, type PipeTo } from "./halting_stream.ts";
import { TRANSFORM_RULES, type TransformOptions } from "./options.ts";
import { createRunContext, type RunContext } from "./run_context.ts";
import { createStageInput, type StageInput } from "./stage_input.ts";
import { type StreamEnd, streamEndOf } from "./stream_output.ts";

/** `predictMany` as a stage for `pipeThrough`. */
export interface PredictManyTransform {
  /** Takes the rows. */
  readonly writable: WritableStream<SourceRow>;
  /**
   * Gives a record for each row that was bought. After a halt, it errors once they are all read.
   */
  readonly readable: ReadableStream<RolloutRecord>;
  /** Settles when the records have been read or, if they are piped into a destination, saved. */
  readonly result: Promise<PredictManyResult>;
}

/** Makes the stage. It does nothing until it is read or piped. */
export function createStage(transport: Transport, options: TransformOptions): PredictManyTransform {
  checkOptions("start rollouts", options, TRANSFORM_RULES);
  const stage = new Stage(transport, options);
  return {
    writable: stage.input.writable,
    readable: new StageReadable(stage),
    get result(): Promise<PredictManyResult> {
      stage.isResultWanted = true;
      return stage.result.promise;
    },
  };
}

/** The run behind a stage. It starts once the readable side knows where the records go. */
class Stage implements HaltingRun {
  readonly run: RunContext;
  readonly input: StageInput;
  readonly result = deferred<PredictManyResult>();
  /** The sink that the run resumes from. */
  resumeSink: SinkLike | undefined;
  /** The driver, once the run has started. */
  driver: Driver | undefined;
  isResultWanted = false;
  #records: ReadableStream<RolloutRecord> | undefined;

  constructor(transport: Transport, options: TransformOptions) {
    this.run = createRunContext(transport, options);
    this.input = createStageInput(this.run);
    this.resumeSink = options.resume;
  }

  /** Starts the run. Without `streamEnd`, the records are saved in `resumeSink`. */
  start(streamEnd?: StreamEnd): void {
    const driver = this.driver = new Driver(this.run, { resumeSink: this.resumeSink, streamEnd });
    driver.drive(this.input.source)
      .then(() => this.#warnOfFailures(driver.finish()))
      .then(this.result.resolve, this.result.reject);
  }

  /** Starts the run for a reader, unless that has been done, and returns the records. */
  startReading(): ReadableStream<RolloutRecord> {
    if (this.#records) return this.#records;
    const { writable, readable } = new TransformStream<RolloutRecord, RolloutRecord>();
    this.start({ streamWriter: writable.getWriter(), consumer: "reader" });
    return this.#records = readable;
  }

  readonly ended = async (): Promise<void> => {
    // A later stage that has ended early needs a moment to cancel the streams before it.
    if (!this.driver?.streamOutput?.isFinished) await sleep(0);
    // If the run still goes on, it feeds the other branch of a `tee()`, which may be read later.
    if (this.driver?.streamOutput?.isFinished) await this.result.promise;
  };

  readonly onCancel = (): void => {
    if (this.driver?.streamOutput) this.driver.streamOutput.isCancelled = true;
  };

  readonly pipeInto = (sink: SinkLike, pipeTo: PipeTo): Promise<void> => {
    if (!this.driver && !sink.locked) this.startReading();
    const stream = sink.open && !sink.locked ? this.driver?.streamOutput : undefined;
    return stream ? stream.pipeInto(sink as Sink, pipeTo) : pipeTo(sink);
  };

  /** Without this warning, a pipe with failed rows would end as if every row had gone well. */
  #warnOfFailures(result: PredictManyResult): PredictManyResult {
    const { onFailure, onWarning = warn } = this.run.options;
    const [first] = result.failures;
    if (!first || onFailure || this.isResultWanted) return result;
    onWarning(
      `${count(result.failed, "row")} failed. ${aboutRow(first.rowId, first.error.message)}. ` +
        'Every failed row is in the result\'s "failures". Pass "onFailure" to replace this warning',
    );
    return result;
  }
}

/**
 * The readable side of the stage. If it is piped before it is read, the run writes to the target.
 */
class StageReadable extends HaltingStream<RolloutRecord> {
  readonly #stage: Stage;

  constructor(stage: Stage) {
    super(() => stage.startReading(), stage);
    this.#stage = stage;
  }

  override pipeThrough<T>(
    next: ReadableWritablePair<T, RolloutRecord>,
    options?: StreamPipeOptions,
  ): ReadableStream<T> {
    if (!this.#isUnused(next.writable) || options) return super.pipeThrough(next, options);
    this.#handOver({ streamWriter: next.writable.getWriter(), consumer: "reader" });
    return new HaltingStream(() => next.readable, this.#stage);
  }

  override async pipeTo(sink: SinkLike, options: StreamPipeOptions = {}): Promise<void> {
    checkArgument("pipe the records", "sink", sink, SINK_RULE);
    const stage = this.#stage;
    const isUnused = this.#isUnused(sink);
    // A sink that comes straight after the stage is resumed from, unless `resume` names another.
    if (isUnused) stage.resumeSink ??= sink;
    const isSecondDestination = sink.open && sink !== stage.resumeSink;
    const keepsAnEndOpen = options.preventClose || options.preventAbort || options.preventCancel;
    // In these cases the records travel through an ordinary pipe.
    if (!isUnused || isSecondDestination || keepsAnEndOpen) {
      return await super.pipeTo(sink, options);
    }

    const { control } = stage.run;
    control.watch(options.signal, (reason) => control.abort(reason));
    const streamEnd = streamEndOf(sink);
    this.#handOver(streamEnd);
    // As in any pipe, the error of a plain sink is passed on as it is.
    const plainSink = streamEnd?.streamWriter;
    await stage.result.promise.finally(() =>
      plainSink?.closed.finally(() => plainSink.releaseLock())
    );
  }

  /**
   * Starts the run on the pipe's target. This stream carries nothing, but is locked as in any pipe.
   */
  #handOver(streamEnd: StreamEnd | undefined): void {
    this.getReader();
    this.#stage.start(streamEnd);
  }

  #isUnused(target: WritableStream): boolean {
    return !this.#stage.driver && !this.locked && !target.locked;
  }
}
