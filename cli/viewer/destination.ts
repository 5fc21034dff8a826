import { type Layout, layoutOf, type LayoutOptions } from "../../io/output/layout.ts";
import type { LocationOptions } from "../../io/store/locate.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { type Reader, readerAt } from "./readers.ts";
import { type Snapshot, takeSnapshot } from "./snapshot.ts";

/** How a destination is reached and laid out. */
export interface DestinationOptions extends LayoutOptions, LocationOptions {}

// After a read, the next one waits this many times as long as the read took. So watching a large or
// remote destination does not slow its run.
const PAUSE_FACTOR = 4;
const MAX_PAUSE_MS = 60_000;

/** A destination that a run may still be writing. It is read only on request. */
export class Destination {
  readonly #layout: Layout;
  readonly #reader: Reader;
  readonly #closing = new AbortController();
  #latest!: Snapshot;
  #pendingRead: Promise<Snapshot> | undefined;
  #nextReadAt = 0;

  /** Reads a destination for the first time. Throws if it holds no run. */
  static async open(location: string, options: DestinationOptions): Promise<Destination> {
    const destination = new Destination(location, options);
    const { store, isBegun, summary } = await destination.reread();
    if (isBegun || summary.rollouts.length + summary.failures.length > 0) return destination;
    throw new StorageError(
      `Cannot view ${describe(store.uri)}: expected a table of videos or mp4 files in ` +
        `${describe(destination.#layout.videos)}, found neither. Name the DEST of a "dream run", ` +
        "with the same --videos-subdir and --metadata-filename if it had any",
    );
  }

  private constructor(location: string, options: DestinationOptions) {
    this.#layout = layoutOf(options);
    this.#reader = readerAt(location, this.#layout, options);
  }

  /** The result of the last read. */
  get latest(): Snapshot {
    return this.#latest;
  }

  /** Reads the destination again, or resolves to the last snapshot if that is recent enough. */
  recent(): Promise<Snapshot> {
    return Date.now() < this.#nextReadAt ? Promise.resolve(this.#latest) : this.reread();
  }

  /** Reads the destination again. If a read is in progress, resolves to its result instead. */
  reread(): Promise<Snapshot> {
    return this.#pendingRead ??= this.#read().finally(() => this.#pendingRead = undefined);
  }

  /** Aborts any read in progress, which could be waiting for a rate limit to end. */
  close(): void {
    this.#closing.abort();
  }

  async #read(): Promise<Snapshot> {
    const started = Date.now();
    this.#latest = await takeSnapshot(await this.#reader(this.#closing.signal), this.#layout);
    this.#nextReadAt = Date.now() +
      Math.min(MAX_PAUSE_MS, (Date.now() - started) * PAUSE_FACTOR);
    return this.#latest;
  }
}
