// Waits for a service that has gone away. A waiting row keeps its place among the run's few active
// rows, so the buying stops by itself, and goes on when the rows do.
import { isTransient } from "../base/errors.ts";
import { isWorkers } from "../base/host.ts";
import { messageOf } from "../base/text.ts";
import { retry, type Wait } from "../http/retry.ts";
import type { PredictManyOptions } from "./options.ts";
import { formatDuration, type Outage } from "./progress.ts";
import type { RunControl } from "./run_control.ts";
import type { Tally } from "./tally.ts";

/** A service that a run needs. */
export type Service = Outage["service"];

/** One wait for a service. The run's progress shows it until `end()` is called. */
export interface OutageWait {
  /** When the wait began, in Unix milliseconds. */
  readonly since: number;
  /** How much longer the wait may last. */
  leftMs(): number;
  /** Returns the pause before the next try, or `undefined` if the time is up. */
  nextPause(error: unknown): Wait | undefined;
  end(): void;
}

const DEFAULT_WAIT_MS = 30 * 60_000;
const PAUSE_MS = { least: 10, most: 15_000 };
// Cloudflare ends a cron run after 15 minutes, and the run needs time to write its table.
const WORKER_WAITS_END_MS = 12 * 60_000;
const WARN_EVERY_MS = 60_000;
const MAX_OWN_FAULTS = 3;

/** The outages of one run. */
export class Outages {
  /** Whether a wait has run out of time. The run then halts, and waits for nothing else. */
  hasGivenUp = false;
  /** The pause after the first failure of a wait. */
  readonly firstPauseMs: number;
  readonly #control: RunControl;
  readonly #tally: Tally;
  readonly #waitMs: number;
  readonly #latestEnd = isWorkers() ? Date.now() + WORKER_WAITS_END_MS : Infinity;
  readonly #successes = new Map<Service, number>();
  readonly #warnedAt = new Map<string, number>();

  constructor(
    { control, tally }: { readonly control: RunControl; readonly tally: Tally },
    settings: Pick<PredictManyOptions, "outageWaitMs"> & { readonly firstPauseMs: number },
  ) {
    this.#control = control;
    this.#tally = tally;
    this.#waitMs = settings.outageWaitMs ?? DEFAULT_WAIT_MS;
    this.firstPauseMs = Math.max(PAUSE_MS.least, settings.firstPauseMs);
  }

  /**
   * Runs a task that costs nothing, and runs it again for as long as its service is away. It
   * rejects with the task's error if the time is up, or if the service works for other rows.
   */
  async waitOut<T>(service: Service, task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const isOwnFault = this.watchForOwnFault(service);
    let wait: OutageWait | undefined;
    try {
      const result = await retry(task, (error) => {
        if (!isTransient(error) || isOwnFault()) return undefined;
        return (wait ??= this.startWait(service, error)).nextPause(error);
      }, signal);
      // A failed save halts the run, so it is waited for even while other saves succeed.
      if (service !== "destination") this.noteSuccess(service);
      return result;
    } finally {
      wait?.end();
    }
  }

  /** Notes that a service has worked. */
  noteSuccess(service: Service): void {
    this.#successes.set(service, (this.#successes.get(service) ?? 0) + 1);
  }

  /**
   * Returns a function to call at each failure of one row. That function returns `true` once the
   * row has failed several times while the service worked for others, which is not an outage.
   */
  watchForOwnFault(service: Service): () => boolean {
    let successesBefore = Infinity;
    let ownFaults = 0;
    return () => {
      const successes = this.#successes.get(service) ?? 0;
      if (successes > successesBefore) ownFaults++;
      successesBefore = successes;
      return ownFaults >= MAX_OWN_FAULTS;
    };
  }

  /** Starts a wait for a service that has just failed with this error. */
  startWait(service: Service, firstError: unknown): OutageWait {
    const outage = { service, since: Date.now(), cause: messageOf(firstError) };
    const endsAt = Math.min(outage.since + this.#waitMs, this.#latestEnd);
    const leftMs = (): number => this.hasGivenUp ? 0 : endsAt - Date.now();
    if (leftMs() > 0) this.#warnOfWait(outage, leftMs());

    const nextPause = (error: unknown): Wait | undefined => {
      const waitedMs = Date.now() - outage.since;
      outage.cause = messageOf(error);
      if (leftMs() <= 0) return void this.giveUp(service);
      const pauseMs = Math.min(Math.max(waitedMs / 2, this.firstPauseMs), PAUSE_MS.most);
      return { delayMs: Math.min(pauseMs, leftMs()), signal: this.#control.longWaitSignal };
    };
    return { since: outage.since, leftMs, nextPause, end: this.#tally.showOutage(outage) };
  }

  /** Ends the waiting for every service. */
  giveUp(service: Service): void {
    if (!this.hasGivenUp) this.#tally.warn(`Gave up waiting for the ${service}`);
    this.hasGivenUp = true;
  }

  #warnOfWait({ service, since, cause }: Outage, leftMs: number): void {
    const isEnding = this.#control.longWaitSignal.aborted;
    const topic = `${service} ${isEnding}`;
    if (since - (this.#warnedAt.get(topic) ?? -Infinity) < WARN_EVERY_MS) return;
    this.#warnedAt.set(topic, since);
    this.#tally.warn(
      isEnding
        ? `Not waiting for the ${service}, because the run is ending. ${cause}`
        : `Waiting up to ${formatDuration(leftMs)} for the ${service}. ${cause}`,
    );
  }
}
