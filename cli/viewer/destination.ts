import { type Layout, layoutOf, type LayoutOptions } from "../../io/output/layout.ts";
import type { LocationOptions } from "../../io/store/locate.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { type Reader, readerAt } from "./readers.ts";
import { type Snapshot, takeSnapshot } from "./snapshot.ts";

/** How a destination is reached and laid out. */
export interface DestinationOptions extends LayoutOptions, LocationOptions {}

// A large or distant destination rests for longer, so that watching a run does not slow it.
const REST_PER_READING = 4;
const LONGEST_REST_MS = 60_000;

/** A destination that a run may still be writing. It is read only when someone asks. */
export class Destination {
  readonly #layout: Layout;
  readonly #reader: Reader;
  readonly #closing = new AbortController();
  #latest!: Snapshot;
  #underWay: Promise<Snapshot> | undefined;
  #restUntil = 0;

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

  /** What was last read. */
  get latest(): Snapshot {
    return this.#latest;
  }

  /** Reads it again, unless that was done a moment ago. */
  recent(): Promise<Snapshot> {
    return Date.now() < this.#restUntil ? Promise.resolve(this.#latest) : this.reread();
  }

  /** Reads it again, or joins the reading that is under way. */
  reread(): Promise<Snapshot> {
    return this.#underWay ??= this.#read().finally(() => this.#underWay = undefined);
  }

  /** Gives up any reading, which could be waiting out a rate limit. */
  close(): void {
    this.#closing.abort();
  }

  async #read(): Promise<Snapshot> {
    const started = Date.now();
    this.#latest = await takeSnapshot(await this.#reader(this.#closing.signal), this.#layout);
    this.#restUntil = Date.now() +
      Math.min(LONGEST_REST_MS, (Date.now() - started) * REST_PER_READING);
    return this.#latest;
  }
}
