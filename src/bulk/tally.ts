import { terminal } from "../base/host.ts";
import { warn } from "../base/log.ts";
import { toUsd } from "../base/money.ts";
import type { FailedRow, PredictManyResult, StopCause } from "../base/run_result.ts";
import { messageOf } from "../base/text.ts";
import type { Transport } from "../http/transport.ts";
import { aboutRow } from "../rows/row_error.ts";
import type { Budget } from "./budget.ts";
import type { PredictManyOptions } from "./options.ts";
import { PaidRows } from "./paid_rows.ts";
import { type Outage, type Progress, ProgressLine } from "./progress.ts";

// A warm rollout takes about 3 s, and a cold one 70 to 90.
const COLD_AFTER_MS = 10_000;

/** Counts what a run does, and reports it to the progress line and the user's callbacks. */
export class Tally {
  /** All the rows of the run, if the source can tell. */
  total: number | null = null;
  /** The source's guess at the total. The progress uses it, but the result never does. */
  totalHint: number | null = null;
  /** The rows that may have been paid for, but were neither delivered nor saved. */
  readonly dropped = new PaidRows();
  /** The rows that were paid for and not saved, but have a receipt. They are not in `dropped`. */
  readonly droppedWithReceipt = new PaidRows();
  readonly #options: PredictManyOptions;
  readonly #budget: Budget;
  readonly #transport: Transport;
  readonly #line: ProgressLine | undefined;
  readonly #failures: FailedRow[] = [];
  readonly #warnings: string[] = [];
  /** The outages that rows are waiting out, oldest first. */
  readonly #outages = new Set<Outage>();
  readonly #startedAt = Date.now();
  #hasWarnedOfRow = false;
  #ok = 0;
  #reused = 0;
  #priced: number | undefined;
  #inFlight = 0;
  #firstRequestAt: number | undefined;
  #isWarm = false;
  #hasWarnedOfListener = false;
  #ticker: ReturnType<typeof setInterval> | undefined;

  constructor(options: PredictManyOptions, budget: Budget, transport: Transport) {
    const screen = options.progress ? terminal() : undefined;
    this.#options = options;
    this.#budget = budget;
    this.#transport = transport;
    this.#line = screen && new ProgressLine(screen);
  }

  /** Counts a row that was bought and saved. */
  succeed(): void {
    this.#ok++;
    this.#report();
  }

  /** Takes back successes, for records that were passed on and then did not reach their sink. */
  undoSuccess(rows: number = 1): void {
    this.#ok = Math.max(0, this.#ok - rows);
  }

  /** Counts rows that the destination held. */
  reuse(rows: number): void {
    this.#reused += rows;
    if (rows > 0) this.#report();
  }

  /** Counts rows that an estimate has priced. */
  price(rows: number): void {
    this.#priced = (this.#priced ?? 0) + rows;
    this.#report();
  }

  /** Counts a failed row. */
  fail(failure: FailedRow): void {
    this.#failures.push(failure);
    if (this.#options.onFailure) this.#line?.clear();
    this.#notify(this.#options.onFailure, failure);
    this.#report();
  }

  /** Reports a warning, and keeps it for the result. */
  readonly warn = (message: string): void => {
    this.#warnings.push(message);
    this.#line?.clear();
    this.#notify(this.#options.onWarning ?? warn, message);
  };

  /** Reports the warning of the first row that has one. Most other rows would repeat it. */
  warnOfRow({ rowId, warning }: { readonly rowId: string; readonly warning?: string }): void {
    if (!warning || this.#hasWarnedOfRow) return;
    this.#hasWarnedOfRow = true;
    this.warn(`${aboutRow(rowId, warning)}. Only the first such row is reported`);
  }

  /** Counts the rows of a request while the engine has it. */
  async track<T>(request: Promise<T>, rows: number = 1): Promise<T> {
    this.#firstRequestAt ??= Date.now();
    this.#inFlight += rows;
    this.#updateTicker();
    try {
      const answer = await request;
      this.#isWarm = true;
      return answer;
    } finally {
      this.#inFlight -= rows;
      this.#updateTicker();
    }
  }

  /** Shows an outage in the progress, until the returned function is called. */
  showOutage(outage: Outage): () => void {
    this.#outages.add(outage);
    this.#updateTicker();
    this.#report();
    return () => {
      this.#outages.delete(outage);
      this.#updateTicker();
    };
  }

  /** Ends the progress line, and returns the result. */
  close(stoppedBy: StopCause | null, outputUri: string): PredictManyResult {
    if (this.#priced === undefined) this.#line?.finish(this.#progress());
    else this.#line?.clear();
    const { spentMils, unconfirmedMils, inFlightMils } = this.#budget;
    const budget = this.#budget.report();
    const failures = [...this.#failures];
    const total = this.#ok + this.#reused + failures.length;
    const left = this.total === null ? null : Math.max(0, this.total - total);
    return {
      ok: this.#ok,
      reused: this.#reused,
      failed: failures.length,
      total,
      remaining: stoppedBy ? left : 0,
      stoppedBy,
      costUsd: toUsd(spentMils),
      // Any request that is still in flight has been aborted, so its outcome is unknown.
      unconfirmedUsd: toUsd(unconfirmedMils + inFlightMils),
      ...budget && { budget },
      outputUri,
      failures,
      warnings: [...this.#warnings],
    };
  }

  /** Reports the progress every second for as long as the run waits for anything. */
  #updateTicker(): void {
    const isWatched = this.#line || this.#options.onProgress;
    if (isWatched && this.#inFlight + this.#outages.size > 0) {
      this.#ticker ??= setInterval(() => this.#report(), 1000);
    } else {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    }
  }

  #progress(): Progress {
    const now = Date.now();
    const [ok, reused, failed] = [this.#ok, this.#reused, this.#failures.length];
    const total = this.total ?? (this.totalHint && Math.max(this.totalHint, ok + reused + failed));
    const workingMs = now - (this.#firstRequestAt ?? now);
    const rowsPerSecond = workingMs > 0 ? (ok + failed) * 1000 / workingMs : 0;
    const left = Math.min(
      (total ?? Infinity) - ok - reused - failed,
      (this.#options.limit ?? Infinity) - ok,
    );
    const pausedMs = this.#transport.pauseMs;
    const [outage] = this.#outages;
    return {
      ok,
      reused,
      failed,
      total,
      ...this.#priced !== undefined && { priced: this.#priced },
      inFlight: this.#inFlight,
      costUsd: toUsd(this.#budget.spentMils),
      unconfirmedUsd: toUsd(this.#budget.unconfirmedMils),
      elapsedMs: now - this.#startedAt,
      rowsPerSecond,
      remainingMs: ok > 0 && rowsPerSecond > 0 && left < Infinity
        ? Math.max(0, left) * 1000 / rowsPerSecond
        : null,
      coldStart: !this.#isWarm && pausedMs === 0 && !outage && workingMs >= COLD_AFTER_MS,
      pausedMs,
      outage: outage ? { ...outage } : null,
    };
  }

  #report(): void {
    if (!this.#line && !this.#options.onProgress) return;
    const progress = this.#progress();
    this.#line?.draw(progress);
    this.#notify(this.#options.onProgress, progress);
  }

  /** Calls one of the user's callbacks. If it throws, the run goes on, so no paid row is lost. */
  #notify<T>(listener: ((value: T) => unknown) | undefined, value: T): void {
    const warnOnce = (error: unknown): void => {
      if (!this.#hasWarnedOfListener) warn(`A callback of predictMany threw: ${messageOf(error)}`);
      this.#hasWarnedOfListener = true;
    };
    try {
      const returned = listener?.(value);
      if (returned instanceof Promise) returned.catch(warnOnce);
    } catch (error) {
      warnOnce(error);
    }
  }
}
