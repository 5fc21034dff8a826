import { abortable, onAbort } from "../base/abort.ts";
import { isOlderServer } from "../api/order.ts";
import {
  AuthError,
  type DreamError,
  InputValidationError,
  InsufficientCreditsError,
  SpendCapError,
} from "../base/errors.ts";
import type { Transport } from "../http/transport.ts";
import { free, isUnshared } from "../base/memory.ts";
import { toStorageError } from "../base/storage_error.ts";
import { deferred, Semaphore } from "../base/sync.ts";
import { count, messageOf } from "../base/text.ts";
import { Breaker } from "./breaker.ts";
import { Budget } from "./budget.ts";
import { mapConcurrently } from "./concurrent.ts";
import { type Engine, findEngine } from "./engine.ts";
import type { PredictManyOptions } from "./options.ts";
import { purchase } from "./purchase.ts";
import type { PredictManyResult, StopCause } from "../base/run_result.ts";
import { NOTHING_SAVED, type RolloutRecord, type SinkLike, type SinkWriter } from "../rows/sink.ts";
import type { ListedRow } from "../rows/source.ts";
import { Tally } from "./tally.ts";
import { rowError, Triage } from "./triage.ts";

/** One call of `predictMany`, in either form: what it buys, and when it stops. */
export class Run {
  readonly tally: Tally;
  readonly #transport: Transport;
  readonly #options: PredictManyOptions;
  readonly #concurrency: number;
  readonly #budget: Budget;
  readonly #breaker: Breaker;
  readonly #slots: Semaphore;
  /** No more rows start. */
  readonly #intake = new AbortController();
  /** Nor do rows that have started wait to be sent. */
  readonly #buying = new AbortController();
  readonly #unwatch: (() => void)[];
  #writer: SinkWriter | undefined;
  #triage: Triage | undefined;
  #lastTurn: Promise<void> = Promise.resolve();
  #started = 0;
  #stoppedBy: StopCause | null = null;
  #haltError: DreamError | undefined;

  constructor(transport: Transport, options: PredictManyOptions) {
    this.#transport = transport;
    this.#options = options;
    this.#concurrency = options.concurrency ?? 4;
    this.#budget = new Budget(options.maxCostUsd);
    this.#breaker = new Breaker(this.#concurrency);
    this.#slots = new Semaphore(this.#concurrency);
    this.tally = new Tally(options, this.#budget, transport);
    this.#unwatch = [
      onAbort(options.stopSignal, () => this.stop("stopSignal")),
      onAbort(transport.closeSignal, () => {
        this.halt(
          new InputValidationError("Cannot go on: the client is closed. Await the run first"),
        );
      }),
    ];
  }

  /** Finds the model and its price, or throws before anything is touched. */
  async findEngine(): Promise<Engine> {
    const engine = await findEngine(this.#transport, this.#options);
    this.#budget.pricePerFrameUsd = engine.pricePerFrameUsd;
    return engine;
  }

  /** Tries the destination and learns what it holds, as far as the sink allows. */
  async open(engine: Engine, sink?: SinkLike): Promise<{ triage: Triage; writer?: SinkWriter }> {
    const { signal, shard } = this.#options;
    const options = { signal, shard, buying: true, onWarning: this.tally.warn };
    try {
      const writer = this.#writer = await sink?.open?.(options);
      this.#unwatch.push(onAbort(writer?.leaseLost, () => this.stop("lease")));
      const saved = writer?.saved ?? await sink?.saved?.(options) ?? NOTHING_SAVED;
      this.#triage = new Triage({ ...engine, saved, options: this.#options });
      return { triage: this.#triage, writer };
    } catch (error) {
      throw toStorageError("open the destination", error);
    }
  }

  /**
   * The stage that turns rows into records. It holds twice as many rows as there are slots, so
   * that reads and downloads go on beside a full set of requests.
   */
  stage<T>(
    admit: (item: T) => Promise<ListedRow | undefined> | ListedRow | undefined,
  ): ReadableWritablePair<RolloutRecord, T> {
    const { ordered, signal } = this.#options;
    return mapConcurrently(async (item: T, jobSignal) => {
      const listed = await admit(item);
      return listed && await this.#process(listed, jobSignal);
    }, { capacity: 2 * this.#concurrency, ordered, signal, stopSignal: this.#intake.signal });
  }

  async #process(listed: ListedRow, signal: AbortSignal): Promise<RolloutRecord | undefined> {
    const { limit = Infinity, overwrite } = this.#options;
    // Rows are read side by side, but take turns to start, so a limit or a cap buys the first ones.
    const [previousTurn, turn] = [this.#lastTurn, deferred()];
    this.#lastTurn = turn.promise;
    let leaveSlot = (): void => {};
    try {
      const verdict = (this.#triage as Triage).examine(listed, signal);
      await abortable(Promise.allSettled([verdict, previousTurn]), signal, this.#intake.signal);
      const wanted = await verdict;
      if (!wanted) return void this.tally.reuse(1);
      if (this.#started++ >= limit) return void this.stop("limit");

      const record = await purchase(wanted, {
        transport: this.#transport,
        budget: this.#budget,
        signal,
        stopSignal: this.#buying.signal,
        inSlot: async (request) => {
          leaveSlot = await this.#slots.acquire();
          turn.resolve();
          this.#buying.signal.throwIfAborted();
          const answer = await this.tally.track(request());
          // After a failure the slot is kept until the run has decided whether to halt.
          leaveSlot();
          return answer;
        },
      });
      this.#breaker.succeed();
      if (isUnshared(listed.read)) [wanted.order.frame, wanted.order.actions].forEach(free);
      return overwrite ? { ...record, overwrite } : record;
    } catch (error) {
      const wasStopped = [this.#intake, this.#buying].some(({ signal }) =>
        signal.aborted && error === signal.reason
      );
      if (signal.aborted || wasStopped) return undefined;
      if (error instanceof SpendCapError) return void this.halt(error);
      const noted = this.fail(listed.rowId, error);
      leaveSlot();
      turn.resolve();
      return void await noted;
    } finally {
      leaveSlot();
      turn.resolve();
    }
  }

  /** Counts a failed row, decides at once whether it halts the run, and tells the destination. */
  async fail(rowId: string, thrown: unknown): Promise<void> {
    const error = rowError(rowId, thrown);
    const failure = { rowId, error, attempts: error.attempts };
    const failsAll = error instanceof AuthError || error instanceof InsufficientCreditsError;
    if (failsAll || this.#options.onError === "halt") this.halt(error);
    else if (!this.#triage?.couldBlock(rowId) && this.#breaker.trips(error) && !this.#haltError) {
      const rows = count(this.#breaker.threshold, "row");
      this.tally.warn(`Stopping early: ${rows} in a row have failed in the same way`);
      this.halt(error);
    }
    this.tally.fail(failure);
    try {
      await this.#writer?.fail?.(failure);
    } catch (cause) {
      this.halt(toStorageError("note a failed row", cause));
    }
  }

  /** Starts no more rows. Those in flight are finished. */
  stop(cause: StopCause): void {
    this.#stoppedBy ??= cause;
    this.#intake.abort();
    // The rows within a limit are all still wanted, even one that is waiting to be retried.
    if (cause !== "limit") this.#buying.abort();
  }

  /** Stops, and makes the run end in this error unless an earlier one has. */
  halt(error: DreamError): void {
    // Reaching the cap is no fault, and must not hide one.
    if (this.#haltError && !(this.#haltError instanceof SpendCapError)) return;
    this.#haltError = error;
    this.#stoppedBy = error instanceof SpendCapError ? "maxCostUsd" : "error";
    this.stop(this.#stoppedBy);
  }

  /** Closes the destination. Resolves to the result, or rejects with an error that carries it. */
  async finish(sink: SinkLike | undefined): Promise<PredictManyResult> {
    this.#unwatch.forEach((stop) => stop());
    try {
      await this.#writer?.close();
    } catch (cause) {
      if (this.#haltError) this.tally.warn(messageOf(cause));
      this.halt(toStorageError("finish the destination", cause));
    }
    if (this.#started > 0 && isOlderServer(this.#transport)) {
      this.tally.warn(
        "This server has no idempotency keys, so a lost reply or a killed run can cost a row again",
      );
    }
    if (this.#triage?.reusedById) {
      this.tally.warn(
        `Reused ${count(this.#triage.reusedById, "row")} by id alone: they were saved with no ` +
          "digest, as the vendor's SDK saves them, so a change in their inputs cannot be seen",
      );
    }
    const result = this.tally.close(this.#stoppedBy, sink?.uri ?? "");
    this.#options.signal?.throwIfAborted();
    const error = this.#haltError;
    if (!error) return result.remaining === 0 ? { ...result, stoppedBy: null } : result;
    if (error instanceof SpendCapError) {
      const left = result.remaining === null ? "More rows" : count(result.remaining, "row");
      error.message += `. ${left} left to do: run it again, or raise maxCostUsd (--max-cost)`;
    }
    // Not enumerable, since the result may hold the error in turn.
    throw Object.defineProperty(error, "result", { value: result, configurable: true });
  }
}
