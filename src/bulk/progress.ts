import type { Terminal } from "../base/host.ts";
import { formatUsd } from "../base/money.ts";

/** A service that a run is waiting for. */
export interface Outage {
  /** The service that is away. */
  readonly service: "engine" | "video host" | "source" | "destination";
  /** When the wait began, in Unix milliseconds. */
  readonly since: number;
  /** The message of the latest error. */
  readonly cause: string;
}

/** The state of a run that is under way. */
export interface Progress {
  /** Rows bought and saved. */
  readonly ok: number;
  /** Rows that the destination held already. */
  readonly reused: number;
  /** Rows that failed. */
  readonly failed: number;
  /** All the rows of the run, or `null` while they are not counted. */
  readonly total: number | null;
  /** Rows that have been priced. It is present only in the progress of `estimateCost`. */
  readonly priced?: number;
  /** Requests that the engine has not answered yet. */
  readonly inFlight: number;
  /** The sum of the charges in the replies so far. */
  readonly costUsd: number;
  /** The price of the attempts whose outcome is unknown. */
  readonly unconfirmedUsd: number;
  /** The time since the run began. */
  readonly elapsedMs: number;
  /** The rate of the rows that were bought or failed. Reused rows do not count. */
  readonly rowsPerSecond: number;
  /** The time left at that rate, or `null` while it is not known. */
  readonly remainingMs: number | null;
  /** The engine has answered nothing for ten seconds, as when it is starting up. */
  readonly coldStart: boolean;
  /** How much longer the server has asked the run to wait. */
  readonly pausedMs: number;
  /** The service that the run has waited for longest, or `null` if it waits for none. */
  readonly outage: Outage | null;
}

const REDRAW_MS = 100;
const BAR_CELLS = 20;

/** Writes a duration as `45s`, `3m05s` or `2h10m`. */
export function formatDuration(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  const pair = (total: number, large: string, small: string): string =>
    `${Math.floor(total / 60)}${large}${String(total % 60).padStart(2, "0")}${small}`;
  if (seconds < 60) return `${seconds}s`;
  return seconds < 3600 ? pair(seconds, "m", "s") : pair(Math.round(seconds / 60), "h", "m");
}

function describePace(progress: Progress): string[] {
  const { outage, pausedMs, coldStart, rowsPerSecond, remainingMs } = progress;
  if (outage) {
    const since = new Date(outage.since).toTimeString().slice(0, 8);
    return [`waiting for the ${outage.service} since ${since}`];
  }
  if (pausedMs > 0) return [`rate limited, waiting ${formatDuration(pausedMs)}`];
  if (coldStart) return ["cold start, about 90 s"];
  if (rowsPerSecond === 0) return [];
  const rate = `${rowsPerSecond.toFixed(rowsPerSecond < 1 ? 2 : 1)} rows/s`;
  return remainingMs ? [rate, `${formatDuration(remainingMs)} left`] : [rate];
}

function formatLine(progress: Progress, width: number): string {
  const { ok, reused, failed, total, costUsd, priced } = progress;
  const done = ok + reused + failed + (priced ?? 0);
  const text = [
    `${done}${total === null ? "" : `/${total}`} rows`,
    priced === undefined ? formatUsd(costUsd) : "pricing",
    ...failed > 0 ? [`${failed} failed`] : [],
    ...describePace(progress),
  ].join("  ");
  const cells = Math.min(BAR_CELLS, width - text.length - 2);
  if (!total || cells < 5) return text.slice(0, width);
  return `${"█".repeat(Math.floor(cells * Math.min(1, done / total))).padEnd(cells, "░")}  ${text}`;
}

/** One line of a terminal, redrawn in place. */
export class ProgressLine {
  readonly #terminal: Terminal;
  #drawnAt = 0;

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
  }

  /** Draws the line, unless it was drawn a moment ago. */
  draw(progress: Progress): void {
    if (Date.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = Date.now();
    this.#terminal.write(`\r${formatLine(progress, (this.#terminal.columns || 80) - 1)}\x1b[K`);
  }

  /** Erases the line, so that other output can be printed. */
  clear(): void {
    if (this.#drawnAt > 0) this.#terminal.write("\r\x1b[K");
    this.#drawnAt = 0;
  }

  /** Leaves the last state on the screen. */
  finish(progress: Progress): void {
    if (this.#drawnAt === 0) return;
    this.#drawnAt = 0;
    this.draw({ ...progress, remainingMs: null, coldStart: false, pausedMs: 0, outage: null });
    this.#terminal.write("\n");
    this.#drawnAt = 0;
  }
}
