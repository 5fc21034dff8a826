// The one driver. Both forms of `predictMany` give it a source and an output.
import { isOlderServer } from "../api/order.ts";
import { abortable } from "../base/abort.ts";
import { InputValidationError, isProgrammingError, SpendCapError } from "../base/errors.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import { readUntil } from "../base/streams.ts";
import { Semaphore } from "../base/sync.ts";
import { count } from "../base/text.ts";
import { type Listing, listSource } from "../rows/listing.ts";
import { rowError } from "../rows/row_error.ts";
import { expectedRows } from "../rows/rows_hint.ts";
import type { RolloutRecord, SinkLike } from "../rows/sink.ts";
import type { ListedRow, SourceLike } from "../rows/source.ts";
import { Batcher } from "./batcher.ts";
import { Breaker } from "./breaker.ts";
import { checkRow } from "./check_row.ts";
import { type Engine, requireEngine } from "./engine.ts";
import { EngineGate } from "./engine_gate.ts";
import { EngineQueue, type Position } from "./engine_queue.ts";
import { withResult } from "./halt_error.ts";
import { LongListing } from "./long_listing.ts";
import { LostVideos } from "./lost_videos.ts";
import type { Service } from "./outages.ts";
import { type PlannedPage, type PlannedRow, Planner } from "./planner.ts";
import { Purchase } from "./purchase.ts";
import type { RunContext } from "./run_context.ts";
import { Saver } from "./saver.ts";
import { type StreamEnd, StreamOutput } from "./stream_output.ts";

/** Where a run's records go. */
export interface Output {
  /** The sink that the run resumes from. Each record is saved in it, unless `streamEnd` is set. */
  readonly resumeSink?: SinkLike;
  /** Takes each record, if the records go to a plain sink, to a later stage or to a reader. */
  readonly streamEnd?: StreamEnd;
}

/** Takes each row of a source through its steps: plan, check, buy, download, deliver. */
export class Driver {
  /** Passes the records on, if they go to a stream. */
  readonly streamOutput: StreamOutput | undefined;
  readonly #run: RunContext;
  readonly #saver: Saver;
  readonly #queue: EngineQueue;
  readonly #gate: EngineGate;
  readonly #batcher: Batcher | undefined;
  readonly #breaker: Breaker;
  readonly #lostVideos = new LostVideos();
  /** With `ordered`, rows hold this one after another while they are delivered. */
  readonly #deliveryTurn = new Semaphore(1);
  #engine!: Engine;
  #planner: Planner | undefined;
  #longListing: LongListing | undefined;
  /** Whether a row was paid for and then failed. The cursor stays before it, for the next run. */
  #hasLeftPaidRow = false;
  #rowsStarted = 0;

  constructor(run: RunContext, { resumeSink, streamEnd }: Output) {
    this.#run = run;
    this.#saver = new Saver(run, resumeSink);
    this.streamOutput = streamEnd && new StreamOutput(run, this.#saver, streamEnd);
    this.#queue = new EngineQueue(run.concurrency);
    this.#gate = new EngineGate(run);
    if (run.batchSize > 1) this.#batcher = new Batcher({ ...run, gate: this.#gate }, this.#queue);
    this.#breaker = new Breaker(run.concurrency);
  }

  /**
   * Runs the source to its end, and closes the output. It never rejects: `finish()` has the
   * outcome.
   */
  drive(source: SourceLike | Promise<SourceLike>): Promise<void> {
    const { transport, options, control } = this.#run;
    control.watch(options.signal, (reason) => control.abort(reason));
    control.watch(options.stopSignal, () => {
      control.stop("stopSignal");
      control.endLongWaits();
    });
    control.watch(transport.closeSignal, () => {
      const message = "Cannot go on: the client is closed. Await the run before closing it";
      control.halt(new InputValidationError(message));
      control.endWaits();
    });
    const driving = this.#drive(source);
    if (!this.#saver.canSave) return driving;
    // A closing client waits for saves in a destination, but never for a stream.
    const unregister = transport.beforeClose(() => driving);
    return driving.finally(unregister);
  }

  /** Returns the result of the run, or throws the error that halted it. Call it after `drive()`. */
  finish(): PredictManyResult {
    const { control, tally } = this.#run;
    this.#warnAtEnd();
    control.unwatch();
    const result = tally.close(control.stoppedBy, this.#saver.sink?.uri ?? "");
    const canResume = this.#saver.sink?.saved !== undefined;
    if (control.failure) throw withResult(control.failure.error, result, { canResume });
    return result.remaining === 0 ? { ...result, stoppedBy: null } : result;
  }

  async #drive(source: SourceLike | Promise<SourceLike>): Promise<void> {
    try {
      await this.#processAll(await this.#open(await source));
    } catch (error) {
      this.#run.control.haltUnlessInterrupted("start the run", error);
    }
    this.#gate.close();
    await this.#saver.settleBudget();
    await this.#longListing?.close();
    await this.streamOutput?.close({ hasStarted: this.#planner !== undefined });
    await this.#saver.close();
  }

  /**
   * Does everything that can refuse a run before it pays: the model, the listing, the destination.
   */
  async #open(source: SourceLike): Promise<AsyncIterable<PlannedPage>> {
    const { transport, options, control, budget, tally } = this.#run;
    const { waitSignal: signal, intakeSignal } = control;
    const engine = this.#engine = await requireEngine(transport, { ...options, signal });
    budget.pricePerFrameUsd = engine.pricePerFrameUsd;
    const listOptions = { signal, reading: true, model: engine.model, onWarning: tally.warn };
    // A source that is away at the start refuses the run. Later pages are waited for.
    const waitOut = <T>(request: () => Promise<T>): Promise<T> =>
      this.#planner ? this.#waitOut("source", request) : request();
    const listing = await listSource(source, { ...listOptions, waitOut });
    const saved = await this.#saver.open(engine);

    const planner = this.#planner = new Planner(engine, saved, {
      ...options,
      signal,
      paidIds: this.#saver.writer?.receipts?.rowIds,
      waitOut: (lookUp) => this.#waitOut("destination", lookUp),
    });
    tally.totalHint = expectedRows(source, options);
    if (!listing) return this.#count(planner.planStream(readUntil(source, intakeSignal)));
    if (listing.isResumable) return await this.#openLongListing(listing, planner);
    const pages = listing.pages();
    const isOnePage = Array.isArray(pages);
    return this.#count(planner.planListing(isOnePage ? pages : readUntil(pages, intakeSignal)));
  }

  async #openLongListing(listing: Listing, planner: Planner): Promise<LongListing> {
    const { options, control } = this.#run;
    const store = options.ordered ? undefined : this.#saver.writer?.cursor;
    const startCursor = await store?.read();
    const pages = this.#count(planner.planListing(listing.pages(startCursor)));
    return this.#longListing = new LongListing(pages, { planner, control, store, startCursor });
  }

  /** Counts the rows of each page as soon as it is planned. */
  async *#count(pages: AsyncIterable<PlannedPage>): AsyncGenerator<PlannedPage> {
    const { tally } = this.#run;
    for await (const page of pages) {
      tally.total = this.#planner?.total ?? null;
      tally.reuse(page.reused);
      yield page;
    }
  }

  /**
   * Waits for a service that planning needs. A run that has stopped only counts, and does not wait.
   */
  #waitOut<T>(service: Service, task: () => Promise<T>): Promise<T> {
    const { outages, control: { intakeSignal } } = this.#run;
    return intakeSignal.aborted ? task() : outages.waitOut(service, task, intakeSignal);
  }

  /**
   * Works on twice as many rows as the engine is sent at once, so that reads, downloads and saves
   * go on beside the requests. A row counts until it is delivered, so a slow sink slows the buying.
   */
  async #processAll(pages: AsyncIterable<PlannedPage>): Promise<void> {
    const { control, concurrency, batchSize } = this.#run;
    const active = new Set<Promise<void>>();
    try {
      for await (const page of this.#batcher?.watchSource(pages) ?? pages) {
        for (const row of page.rows) {
          control.intakeSignal.throwIfAborted();
          const job: Promise<void> = this.#processRow(row).then(() => void active.delete(job));
          active.add(job);
          if (active.size >= 2 * concurrency * batchSize) await Promise.race(active);
        }
        const isDone = (): boolean => !control.stoppedBy && !this.#hasLeftPaidRow;
        this.#longListing?.pass(page, Promise.all(active).then(isDone));
        control.intakeSignal.throwIfAborted();
      }
    } catch (error) {
      // The rows that a source gave before it failed are still bought.
      await Promise.all(active);
      control.haltUnlessInterrupted("read the source", error);
    }
    await Promise.all(active);
  }

  async #processRow(row: PlannedRow): Promise<void> {
    const turn = this.#run.options.ordered ? this.#deliveryTurn.acquire() : undefined;
    const { rowId } = row.listed;
    const wasPaidFor = this.#saver.isPaidFor(rowId);
    const record = await this.#buyOrFail(row);
    this.#hasLeftPaidRow ||= !record && !wasPaidFor && this.#saver.isPaidFor(rowId);
    // This comes after the first row, so that no listing delays the first purchase.
    this.#longListing?.planAhead();
    const endTurn = await turn;
    if (record) {
      await (this.streamOutput ? this.streamOutput.send(record) : this.#saver.save(record));
    }
    endTurn?.();
  }

  async #buyOrFail(row: PlannedRow): Promise<RolloutRecord | void> {
    const position = this.#queue.join();
    position.reachedFront.then(() => this.#batcher?.countRow());
    try {
      return await this.#buy(row, position);
    } catch (error) {
      // There is no `await`, so `finally` frees the position once the run has decided whether to
      // halt, and the next row need not wait while the failure is written.
      return this.#handleError(row.listed.rowId, error);
    } finally {
      position.leave();
    }
  }

  /** Resolves to the row's record, or to nothing if the row is reused or is beyond the limit. */
  async #buy(row: PlannedRow, position: Position): Promise<RolloutRecord | void> {
    const { options, control, tally, outages } = this.#run;
    const read: ListedRow["read"] = (signal) =>
      outages.waitOut("source", () => row.listed.read(signal), signal);
    const checking = checkRow(row, this.#engine, {
      ...options,
      signal: control.intakeSignal,
      read,
    });
    // Even a row that fails waits for the earlier rows, so that a halt comes after they are sent.
    await abortable(Promise.allSettled([checking, position.reachedFront]), control.intakeSignal);
    const rowToBuy = await checking;
    if (!rowToBuy) return tally.reuse(1);
    if (this.#rowsStarted++ >= (options.limit ?? Infinity)) return control.stop("limit");

    tally.warnOfRow(rowToBuy);
    await this.#saver.waitUntilReady();
    const context = {
      ...this.#run,
      gate: this.#gate,
      batcher: this.#batcher,
      saver: this.#saver,
      lostVideos: this.#lostVideos,
    };
    const record = await new Purchase(rowToBuy, context).make(position);
    this.#breaker.succeed();
    return record;
  }

  async #handleError(rowId: string, thrown: unknown): Promise<void> {
    const { control, tally } = this.#run;
    if (control.isInterruption(thrown)) return;
    if (thrown instanceof SpendCapError || isProgrammingError(thrown)) return control.halt(thrown);
    const error = rowError(rowId, thrown);
    // If rows that failed before could trip the breaker, no later run would get past them.
    if (!this.#planner?.isEarlyRetry(rowId) && this.#breaker.trips(error) && !control.failure) {
      const rows = count(this.#breaker.threshold, "row");
      tally.warn(`Stopping early: ${rows} in a row have failed in the same way`);
      control.halt(error);
    }
    await this.#saver.fail({ rowId, error, attempts: error.attempts });
  }

  #warnAtEnd(): void {
    const { transport, tally, batchSize } = this.#run;
    if (tally.dropped.rows > 0) {
      const needsResume = this.streamOutput?.consumer === "reader" && !this.#saver.canSave;
      const advice = needsResume ? '. To keep such rows, set "resume"' : "";
      const rerun = batchSize > 1
        ? "pays again for those that were sent in a batch"
        : "gets them for free only while the server remembers their idempotency keys";
      tally.warn(
        `The run ended early and lost ${tally.dropped} that it had sent to the engine. A rerun ` +
          `${rerun}${advice}`,
      );
    }
    if (tally.droppedWithReceipt.rows > 0) {
      tally.warn(
        `The run ended before it had saved ${tally.droppedWithReceipt}. The destination has their ` +
          "receipts, so a rerun fetches them for free",
      );
    }
    if (this.#rowsStarted > 0 && isOlderServer(transport)) {
      tally.warn(
        "This server has no idempotency keys, so a lost reply or a killed run can cost a row again",
      );
    }
    if (this.#planner?.reusedById) {
      tally.warn(
        `Reused ${count(this.#planner.reusedById, "row")} by id alone: they were saved with no ` +
          "digest, as the vendor's SDK saves them, so a change in their inputs cannot be seen",
      );
    }
  }
}
