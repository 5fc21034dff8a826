// What a run does with a listing of several pages that can go on from a cursor.
import type { CursorStore } from "../rows/sink.ts";
import type { PlannedPage, Planner } from "./planner.ts";
import type { RunControl } from "./run_control.ts";

/** Options for a {@linkcode LongListing}. */
export interface LongListingOptions {
  readonly planner: Planner;
  readonly control: RunControl;
  /** Where the cursor is kept, if the run keeps one. */
  readonly store: CursorStore | undefined;
  /** The cursor that the listing started from. */
  readonly startCursor: string | undefined;
}

const WRITE_EVERY_MS = 10_000;

/**
 * Plans the pages of a small job ahead of the buying, so that the run knows how many rows there
 * are. For a large job it keeps the cursor instead. The cursor only says where to start: a listing
 * still goes through every row, so a wrong or lost cursor costs time and nothing else.
 */
export class LongListing {
  readonly #pages: AsyncGenerator<PlannedPage>;
  readonly #options: LongListingOptions;
  readonly #ahead: Promise<IteratorResult<PlannedPage>>[] = [];
  #planningAhead: Promise<void> | undefined;
  /** Resolves to whether the rows of every page so far are done. */
  #isAllDone = Promise.resolve(true);
  #cursor: string | undefined;
  #written: { readonly cursor: string | undefined; readonly atMs: number };

  constructor(pages: AsyncGenerator<PlannedPage>, options: LongListingOptions) {
    this.#pages = pages;
    this.#options = options;
    this.#cursor = options.startCursor;
    this.#written = { cursor: options.startCursor, atMs: Date.now() };
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<PlannedPage> {
    for (;;) {
      const { done, value } = await (this.#ahead.shift() ?? this.#pages.next());
      if (done) return;
      yield value;
    }
  }

  /** Plans pages until the listing ends or the job turns out to be large. It never rejects. */
  planAhead(): Promise<void> {
    return this.#planningAhead ??= (async () => {
      while (!this.#isLarge && !this.#options.control.longWaitSignal.aborted) {
        const next = this.#pages.next();
        this.#ahead.push(next);
        // An error is reported when the run gets to its page.
        if (await next.then(({ done }) => done, () => true)) return;
      }
    })();
  }

  /** Moves the cursor past a page, once `isDone` says that no row of it is left to do. */
  pass({ cursor }: PlannedPage, isDone: Promise<boolean>): void {
    this.#isAllDone = this.#isAllDone.then(async (isEarlierDone) => {
      if (!isEarlierDone || !await isDone) return false;
      this.#cursor = cursor ?? this.#cursor;
      if (Date.now() - this.#written.atMs >= WRITE_EVERY_MS) await this.#write(this.#cursor);
      return true;
    });
  }

  /** Counts the rest of a small job, or stores the cursor of a large one, and ends the listing. */
  async close(): Promise<void> {
    const { control } = this.#options;
    await Promise.all([this.planAhead(), this.#isAllDone]);
    await this.#write(control.stoppedBy ? this.#cursor : undefined);
    await this.#pages.return(undefined);
  }

  get #isLarge(): boolean {
    return this.#options.startCursor !== undefined || this.#options.planner.isLarge;
  }

  async #write(cursor: string | undefined): Promise<void> {
    const { store, control } = this.#options;
    if (!this.#isLarge || cursor === this.#written.cursor || control.stoppedBy === "lease") return;
    this.#written = { cursor, atMs: Date.now() };
    await store?.write(cursor).catch(() => {});
  }
}
