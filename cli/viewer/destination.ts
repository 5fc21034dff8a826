import { layoutOf, type LayoutOptions } from "../../io/output/layout.ts";
import type { LocationOptions } from "../../io/store/locate.ts";
import { LostRaceError } from "../../io/store/store.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { retry, type RetryPolicy } from "../../src/http/retry.ts";
import type { PageQuery, Summary } from "./page/protocol.ts";
import { type Reader, readerAt } from "./readers.ts";
import type { Reading } from "./reading.ts";

/** How a destination is reached and laid out. */
export interface DestinationOptions extends LayoutOptions, LocationOptions {}

// After a read, the next one waits this many times as long as the read and its pages took. So
// watching a large or remote destination does not slow its run.
const PAUSE_FACTOR = 4;
const MAX_PAUSE_MS = 60_000;
const MAX_ATTEMPTS = 5;

// A job deletes a part only after the index names the new one, so there is nothing to wait for.
const RACE_POLICY: RetryPolicy = (error, attempt) =>
  error instanceof LostRaceError && attempt < MAX_ATTEMPTS ? { delayMs: 0 } : undefined;

/** A destination that a run may still be writing. It is read only on request. */
export class Destination {
  readonly #reader: Reader;
  readonly #closing = new AbortController();
  #latest!: Reading;
  #pendingRead: Promise<void> | undefined;
  #readAtMs = 0;
  /** How long the last read took, with the pages that were read since. */
  #busyMs = 0;

  /** Reads a destination and its first page. Throws if it holds no run. */
  static async open(
    location: string,
    options: DestinationOptions,
  ): Promise<{ destination: Destination; summary: Summary }> {
    const layout = layoutOf(options);
    const destination = new Destination(readerAt(location, layout, options));
    const summary = await destination.summarize({});
    const { store, isBegun } = destination.#latest;
    if (isBegun || summary.rollouts.length + summary.failures.length > 0) {
      return { destination, summary };
    }
    throw new StorageError(
      `Cannot view ${describe(store.uri)}: expected a table of videos or mp4 files in ` +
        `${describe(layout.videos)}, found neither. Name the DEST of a "dream run", ` +
        "with the same --videos-subdir and --metadata-filename if it had any",
    );
  }

  private constructor(reader: Reader) {
    this.#reader = reader;
  }

  /** Returns a page of the destination, from a recent read. */
  async summarize(query: PageQuery): Promise<Summary> {
    await this.rereadIfDue();
    return await this.withLatest(async (reading) => {
      const startedAtMs = Date.now();
      const summary = await reading.summarize(query);
      this.#busyMs += Date.now() - startedAtMs;
      return summary;
    });
  }

  /** Runs a task on the last reading, and on a new one if a job has replaced what it needs. */
  withLatest<T>(task: (reading: Reading) => Promise<T>): Promise<T> {
    let attempts = 0;
    return retry(async () => {
      if (attempts++ > 0) await this.reread();
      return await task(this.#latest);
    }, RACE_POLICY);
  }

  /** Reads the destination again, unless the last read is recent enough. */
  async rereadIfDue(): Promise<void> {
    const pauseMs = Math.min(MAX_PAUSE_MS, this.#busyMs * PAUSE_FACTOR);
    if (Date.now() >= this.#readAtMs + pauseMs) await this.reread();
  }

  /** Reads the destination again. If a read is in progress, waits for that one instead. */
  reread(): Promise<void> {
    return this.#pendingRead ??= this.#read().finally(() => this.#pendingRead = undefined);
  }

  /** Aborts any read in progress, which could be waiting for a rate limit to end. */
  close(): void {
    this.#closing.abort();
  }

  async #read(): Promise<void> {
    const startedAtMs = Date.now();
    this.#latest = await retry(() => this.#reader(this.#closing.signal), RACE_POLICY);
    this.#readAtMs = Date.now();
    this.#busyMs = this.#readAtMs - startedAtMs;
  }
}
