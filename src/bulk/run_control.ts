import { onAbort } from "../base/abort.ts";
import { SpendCapError, toStorageError } from "../base/errors.ts";
import type { StopCause } from "../base/run_result.ts";
import { BudgetError } from "./budget.ts";

/**
 * Records why a run must end, and holds the signals that end its work.
 *
 * | Method         | Aborts                         | The run then                  |
 * | -------------- | ------------------------------ | ----------------------------- |
 * | `stop`         | `intakeSignal`, `buyingSignal` | saves its paid rows, resolves |
 * | `halt`         | the same                       | saves its paid rows, rejects  |
 * | `endLongWaits` | `longWaitSignal`               | waits for no outage or quota  |
 * | `endWaits`     | that, and `waitSignal`         | waits for nothing slow        |
 * | `drop`         | all those, and `signal`        | loses its paid rows, resolves |
 * | `abort`        | the same                       | loses its paid rows, rejects  |
 */
export class RunControl {
  /** Why the run ended before its source did, if it did. */
  stoppedBy: StopCause | null = null;
  /** What the run rejects with, if it rejects. A signal's reason can be any value. */
  failure: { readonly error: unknown } | undefined;
  readonly #intake = new AbortController();
  readonly #buying = new AbortController();
  readonly #longWaits = new AbortController();
  readonly #waits = new AbortController();
  readonly #requests = new AbortController();
  readonly #stopReason = new DOMException("The run has stopped", "AbortError");
  readonly #cleanups: (() => void)[] = [];

  /** Aborts when no more rows may start. */
  readonly intakeSignal = this.#intake.signal;
  /** Aborts when rows that have started, but are not sent yet, must not be sent. */
  readonly buyingSignal = this.#buying.signal;
  /** Aborts when the run must not wait any longer for a service that is away, or for a quota. */
  readonly longWaitSignal = this.#longWaits.signal;
  /** Aborts when the run must not even wait for a listing, a rate limit or a reader. */
  readonly waitSignal = this.#waits.signal;
  /** Aborts when even the requests in flight must be dropped. */
  readonly signal = this.#requests.signal;

  /** Calls back when a signal from outside the run aborts, until `unwatch()` is called. */
  watch(signal: AbortSignal | undefined, callback: (reason: unknown) => void): void {
    this.#cleanups.push(onAbort(signal, callback));
  }

  /** Removes every listener that `watch()` added. */
  unwatch(): void {
    for (const cleanUp of this.#cleanups.splice(0)) cleanUp();
  }

  /** Starts no more rows. The rows that were sent are finished and saved. */
  stop(cause: StopCause): void {
    this.stoppedBy ??= cause;
    this.#intake.abort(this.#stopReason);
    // The rows within a limit are all still wanted, even one that is waiting to be retried.
    if (cause !== "limit") this.#buying.abort(this.#stopReason);
  }

  /** Makes the run reject when it ends, without stopping it. The first error wins. */
  rejectWith(error: unknown): void {
    // Reaching the cap is not a fault, so it must not hide one.
    if (this.failure && !(this.failure.error instanceof SpendCapError)) return;
    this.failure = { error };
    this.stoppedBy = stopCauseOf(error);
  }

  /** Stops the run, and makes it reject. */
  halt(error: unknown): void {
    this.rejectWith(error);
    this.stop("error");
  }

  /**
   * Halts with an error from a source or a sink, unless the run's own signals caused that error.
   */
  haltUnlessInterrupted(action: string, error: unknown): void {
    if (!this.isInterruption(error)) this.halt(toStorageError(action, error));
  }

  /** Ends every wait for a service that is away or for a quota. */
  endLongWaits(): void {
    this.#longWaits.abort(this.#stopReason);
  }

  /** Ends every wait that could be slow. The requests in flight still finish. */
  endWaits(): void {
    this.endLongWaits();
    this.#waits.abort(this.#stopReason);
  }

  /** Stops the run and drops the requests in flight, although they may be paid for. */
  drop(reason: unknown = this.#stopReason): void {
    this.stop("cancel");
    this.#requests.abort(reason);
    this.endWaits();
  }

  /** Drops everything, and makes the run reject with a signal's reason whatever else has failed. */
  abort(reason: unknown): void {
    this.failure = { error: reason };
    this.drop(reason);
  }

  /** Whether an error only shows that one of this run's signals has ended some work. */
  isInterruption(error: unknown): boolean {
    return this.signal.aborted || this.isStopReason(error);
  }

  /** Whether an error is the one with which this run ends its own waits. */
  isStopReason(error: unknown): boolean {
    return error === this.#stopReason;
  }
}

function stopCauseOf(error: unknown): StopCause {
  if (error instanceof BudgetError) return "budgetUsd";
  return error instanceof SpendCapError ? "maxCostUsd" : "error";
}
