import { probeEngine } from "../api/probe.ts";
import { abortable, sleep } from "../base/abort.ts";
import type { DreamError } from "../base/errors.ts";
import { Condition } from "../base/sync.ts";
import type { Outcome, Settle } from "../http/request.ts";
import { retry } from "../http/retry.ts";
import type { OutageWait } from "./outages.ts";
import type { RunContext } from "./run_context.ts";

// The pauses between trials grow as if the outage had lasted at least this many first pauses.
const LEAST_PAUSES = 4;

/**
 * Holds back paid attempts while the engine is away, because each one that gets no reply may be
 * charged. After a few lost replies in a row, the gate sends free probes until the engine answers,
 * and then lets through one attempt at a time, which is called a trial. An engine can answer probes
 * and still lose every rollout, so the trials are few, and are spread over the whole wait.
 */
export class EngineGate {
  readonly #run: RunContext;
  /** After this many lost replies in a row, every attempt is a trial. */
  readonly #trialsFrom: number;
  readonly #mostLost: number;
  readonly #changes = new Condition();
  readonly #closing = new AbortController();
  readonly #waiters = new Set<{ readonly attempts: number }>();
  #unsettled = 0;
  /** The errors of the attempts that have lost their replies since the engine last answered one. */
  #losses: DreamError[] = [];
  #nextTrialAt = 0;
  #wait: OutageWait | undefined;
  #probing: Promise<boolean> | undefined;

  constructor(run: RunContext) {
    // With one slot, one bad row would look like an outage, so there is room for two rows'
    // attempts.
    const slots = Math.max(2, run.concurrency);
    this.#run = run;
    this.#trialsFrom = slots + 1;
    this.#mostLost = 3 * slots;
  }

  /**
   * Waits until a row's next attempt may be sent, given how many it has made. Resolves to the
   * function that records its outcome.
   */
  async admit(attempts: number, signal?: AbortSignal): Promise<Settle> {
    await this.#takeRoom(attempts, signal);
    const settle: Settle = (outcome, error) => this.#settle(outcome, error);
    try {
      if (this.#needsTrial) await this.#waitForTrial(signal);
      return settle;
    } catch (error) {
      settle("refused");
      throw error;
    }
  }

  /**
   * Waits for the engine after a request's last attempt. Resolves to whether the engine was away.
   */
  async waitOut(error: DreamError, outcome: Outcome, signal?: AbortSignal): Promise<boolean> {
    // A lost reply may be the fault of its row, but a refusal such as a 503 says that it is not.
    if (outcome === "unknown") return await this.#probeUntilAnswered(signal);
    const pause = this.#waitAfter(error).nextPause(error);
    if (!pause) throw error;
    await sleep(pause.delayMs, pause.signal, signal);
    await this.#probeUntilAnswered(signal);
    return true;
  }

  /** Whether a reply has been lost since the engine last answered. */
  get isLosingReplies(): boolean {
    return this.#losses.length > 0;
  }

  /** Ends the probes and the wait. Call it when the run has no more rows. */
  close(): void {
    this.#closing.abort();
    this.#wait?.end();
  }

  get #needsTrial(): boolean {
    return this.#losses.length >= this.#trialsFrom;
  }

  /** Every attempt that is under way may be lost too, so those count against the losses. */
  get #hasRoom(): boolean {
    return this.#unsettled === 0 || this.#losses.length + this.#unsettled < this.#trialsFrom;
  }

  /** The row with the fewest attempts goes first, since it is the least likely to be at fault. */
  async #takeRoom(attempts: number, signal: AbortSignal | undefined): Promise<void> {
    const waiter = { attempts };
    this.#waiters.add(waiter);
    try {
      while (!this.#hasRoom || [...this.#waiters].some((other) => other.attempts < attempts)) {
        await abortable(this.#changes.changed(), signal);
      }
      this.#unsettled++;
    } finally {
      this.#waiters.delete(waiter);
      this.#changes.notify();
    }
  }

  #waitAfter(error: unknown): OutageWait {
    return this.#wait ??= this.#run.outages.startWait("engine", error);
  }

  async #waitForTrial(signal: AbortSignal | undefined): Promise<void> {
    const { control, outages } = this.#run;
    if (this.#losses.length >= this.#mostLost) {
      outages.giveUp("engine");
      throw this.#losses.at(-1);
    }
    const pauseMs = this.#nextTrialAt - Date.now();
    if (pauseMs > 0) await sleep(pauseMs, control.longWaitSignal, signal);
    await this.#probeUntilAnswered(signal);
  }

  /** Resolves to whether any probe failed. The rows that wait share one series of probes. */
  #probeUntilAnswered(signal: AbortSignal | undefined): Promise<boolean> {
    this.#probing ??= this.#probeRepeatedly().finally(() => this.#probing = undefined);
    return abortable(this.#probing, this.#run.control.longWaitSignal, signal);
  }

  async #probeRepeatedly(): Promise<boolean> {
    const { transport } = this.#run;
    const { signal } = this.#closing;
    let wasAway = false;
    async function probe(): Promise<void> {
      const error = await probeEngine(transport, signal);
      wasAway ||= error !== undefined;
      if (error) throw error;
    }
    await retry(probe, (error) => this.#waitAfter(error).nextPause(error), signal);
    return wasAway;
  }

  #settle(outcome: Outcome, error?: DreamError): void {
    this.#unsettled--;
    this.#changes.notify();
    if (outcome === "unknown" && error) this.#noteLoss(error);
    else if (outcome === "accepted" || error?.isTransient === false) this.#noteAnswer();
  }

  #noteLoss(error: DreamError): void {
    const wasTrial = this.#needsTrial && this.#unsettled === 0;
    this.#losses.push(error);
    if (!wasTrial) return;
    // The trials that are left are spread so that each multiplies the time waited by one factor.
    const wait = this.#waitAfter(error);
    const waitedMs = Math.max(
      Date.now() - wait.since,
      LEAST_PAUSES * this.#run.outages.firstPauseMs,
    );
    const trialsLeft = Math.max(1, this.#mostLost - this.#losses.length);
    const factor = (1 + Math.max(0, wait.leftMs()) / waitedMs) ** (1 / trialsLeft);
    this.#nextTrialAt = Date.now() + waitedMs * (factor - 1);
  }

  #noteAnswer(): void {
    this.#losses = [];
    this.#nextTrialAt = 0;
    this.#run.outages.noteSuccess("engine");
    this.#wait?.end();
    this.#wait = undefined;
  }
}
