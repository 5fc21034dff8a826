import { checkFormat, readContents } from "../../io/sink/contents.ts";
import type { Layout } from "../../io/sink/layout.ts";
import type { ReadableStore, StoredBytes } from "../../io/store/store.ts";
import { StorageError } from "../../src/errors.ts";
import { describe } from "../../src/text.ts";
import { type Holdings, type Snapshot, takeSnapshot } from "./snapshot.ts";

// A large or distant destination rests for longer, so that watching a run does not slow it.
const REST_PER_READING = 4;

/** A destination that a run may still be writing. It is read only when someone asks. */
export class Destination {
  readonly store: ReadableStore;
  readonly #layout: Layout;
  #latest!: Snapshot;
  #reading: Promise<Snapshot> | undefined;
  #restUntil = 0;
  #journal = new Map<string, StoredBytes | undefined>();

  /** Reads a destination for the first time. Throws if it holds no run. */
  static async open(store: ReadableStore, layout: Layout): Promise<Destination> {
    const destination = new Destination(store, layout);
    const isMarked = await checkFormat(store);
    const { rollouts, failures } = (await destination.reread()).summary;
    if (isMarked || rollouts.length + failures.length > 0 || await store.get(layout.table)) {
      return destination;
    }
    throw new StorageError(
      `Cannot view ${describe(store.uri)}: expected ${describe(layout.table)} or videos in ` +
        `${describe(layout.videos)}, found neither. Name the DEST of a "dream run", with the ` +
        "same --videos-subdir and --metadata-filename if it had any",
    );
  }

  private constructor(store: ReadableStore, layout: Layout) {
    this.store = store;
    this.#layout = layout;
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
    return this.#reading ??= this.#read().finally(() => this.#reading = undefined);
  }

  async #read(): Promise<Snapshot> {
    const started = Date.now();
    this.#latest = await takeSnapshot(this.store, this.#layout, await this.#readHoldings());
    this.#restUntil = Date.now() + (Date.now() - started) * REST_PER_READING;
    return this.#latest;
  }

  /** Fetches each entry of the journal only once, since none ever changes. */
  #readHoldings(): Promise<Holdings> {
    const { store } = this;
    const earlier = this.#journal;
    const journal = this.#journal = new Map();
    return readContents({
      uri: store.uri,
      list: (folder, options) => store.list(folder, options),
      get: async (key, options) => {
        const found = earlier.get(key) ?? await store.get(key, options);
        if (key.startsWith(`${this.#layout.journal}/`)) journal.set(key, found);
        return found;
      },
    }, this.#layout);
  }
}
