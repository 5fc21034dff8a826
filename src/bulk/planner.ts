import { is } from "../base/arguments.ts";
import { InputValidationError } from "../base/errors.ts";
import { mapPooled } from "../base/sync.ts";
import { describe } from "../base/text.ts";
import type { Page } from "../rows/listing.ts";
import { decideOverwrite } from "../rows/overwrite.ts";
import { isInShard } from "../rows/shard.ts";
import type { SavedRow, SavedRows } from "../rows/sink.ts";
import { asListed, type ListedRow, type SourceRow } from "../rows/source.ts";
import type { Engine } from "./engine.ts";
import { IdSet } from "./id_set.ts";
import type { PredictManyOptions } from "./options.ts";

/** A listed row that must be read before it can be bought, reused or failed. */
export interface PlannedRow {
  readonly listed: ListedRow;
  /** What the destination holds under the row's id. */
  readonly saved?: SavedRow;
  /** The row has a usable id and no video, so it will be bought if its inputs are valid. */
  readonly isNew: boolean;
}

/** What one page of a listing needs. */
export interface PlannedPage {
  readonly rows: readonly PlannedRow[];
  /** How many rows of the page are saved and unchanged. They are not among `rows`. */
  readonly reused: number;
  /** Where a later listing can go on once these rows, and all earlier ones, are done. */
  readonly cursor?: string;
}

/** Options for a {@linkcode Planner}. */
export interface PlannerOptions extends PredictManyOptions {
  /** The ids of the rows that have receipts. */
  readonly paidIds?: Iterable<string>;
  /** Runs the lookups of a page, and runs them again for as long as the destination is away. */
  readonly waitOut?: <T>(lookUp: () => Promise<T>) => Promise<T>;
}

type Turn = "first" | "next" | "last";

const LOOKUPS_AT_ONCE = 8;
// A job with more rows or pages than this is large: it is not listed to its end just to count it.
const LARGE = { rows: 25_000, pages: 50 };

/**
 * Compares a listing with the destination, a page at a time and without reading any row. It leaves
 * out the rows of other shards and the rows that are saved. Runs, estimates and queue jobs share
 * it.
 */
export class Planner {
  /** The number of rows in this shard, or `null` until the whole listing has been seen. */
  total: number | null = null;
  /** The number of rows that were reused although they have no digest to compare. */
  reusedById = 0;
  readonly #engine: Engine;
  readonly #saved: SavedRows;
  readonly #options: PlannerOptions;
  /** The paid rows that the listing has not got to yet. */
  readonly #paidIds: Set<string>;
  #seenIds = new IdSet();
  #listed = 0;
  #pageCount = 0;
  #mayReorder = false;

  constructor(engine: Engine, saved: SavedRows, options: PlannerOptions) {
    this.#engine = engine;
    this.#saved = saved;
    this.#options = options;
    const { paidIds = [], ordered, shard } = options;
    this.#paidIds = new Set(ordered ? [] : [...paidIds].filter((rowId) => isInShard(rowId, shard)));
  }

  /** Whether so much has been listed that the job counts as large. */
  get isLarge(): boolean {
    return this.#listed > LARGE.rows || this.#pageCount > LARGE.pages;
  }

  /**
   * Plans a listing. Unless `ordered` is set, rows that are paid for come first, so that a cap does
   * not keep them unsaved, and rows that failed in an earlier run come last. In a large job, whose
   * runs may never reach the end, a row waits for only so many pages.
   */
  async *planListing(pages: AsyncIterable<Page> | Iterable<Page>): AsyncGenerator<PlannedPage> {
    const waiting: PlannedPage[] = [];
    const failedBefore: PlannedRow[] = [];
    this.#mayReorder = !this.#options.ordered;
    for await (const { rows: listed, cursor, isLast } of pages) {
      const { rows, reused } = await this.#planPage(listed);
      // The pages of a resumable listing share no id, so only the others have to keep theirs.
      if (cursor !== undefined) this.#seenIds = new IdSet();
      const groups: Record<Turn, PlannedRow[]> = { first: [], next: [], last: failedBefore };
      for (const row of rows) groups[this.#turnOf(row.listed.rowId)].push(row);
      if (isLast) this.total = this.#listed;
      this.#pageCount++;
      for (const { rowId } of listed) this.#paidIds.delete(rowId);
      yield { rows: groups.first, reused };
      waiting.push({ rows: groups.next, reused: 0, cursor });
      if (this.#paidIds.size === 0 || this.isLarge) yield* waiting.splice(0);
      if (cursor !== undefined && this.#pageCount % (LARGE.pages + 1) === 0) {
        yield { rows: failedBefore.splice(0), reused: 0 };
      }
    }
    this.total = this.#listed;
    yield* waiting;
    yield { rows: failedBefore, reused: 0 };
  }

  /** Plans rows that have been read already. They take memory, so they are never held back. */
  async *planStream(rows: AsyncIterable<SourceRow>): AsyncGenerator<PlannedPage> {
    for await (const row of rows) yield await this.#planPage([asListed(row)]);
  }

  /**
   * Whether a row failed in an earlier run and still comes before rows that have not been tried.
   */
  isEarlyRetry(rowId: string): boolean {
    const mayComeEarly = !this.#mayReorder || this.total === null;
    return mayComeEarly && (this.#saved.hasFailed?.(rowId) ?? false);
  }

  #turnOf(rowId: string): Turn {
    if (!this.#mayReorder) return "next";
    if (this.#paidIds.has(rowId)) return "first";
    return this.#saved.hasFailed?.(rowId) ? "last" : "next";
  }

  async #planPage(page: readonly ListedRow[]): Promise<PlannedPage> {
    const ours = page.filter(({ rowId }) => isInShard(rowId, this.#options.shard));
    const refusals = ours.map(({ rowId }) => this.#checkId(rowId));
    const lookUp = (): Promise<(SavedRow | undefined)[]> =>
      mapPooled([...ours.keys()], LOOKUPS_AT_ONCE, async (index) => {
        this.#options.signal?.throwIfAborted();
        return refusals[index] ? undefined : await this.#saved.get(ours[index].rowId);
      });
    const saved = await (this.#options.waitOut?.(lookUp) ?? lookUp());
    const rows = ours.flatMap((listed, index) =>
      refusals[index] ?? this.#planRow(listed, saved[index]) ?? []
    );
    this.#listed += ours.length;
    return { rows, reused: ours.length - rows.length };
  }

  /** Returns a row that fails, if the id is not usable or has been seen before. */
  #checkId(rowId: string): PlannedRow | undefined {
    if (!is.text.accepts(rowId) || !rowId.isWellFormed()) {
      const problem = `"rowId" must be Unicode text that is not empty, received ${describe(rowId)}`;
      return refusedRow(String(rowId).toWellFormed(), problem);
    }
    if (this.#seenIds.add(rowId)) return undefined;
    return refusedRow(rowId, "an earlier row has the same id. Give each row its own");
  }

  /** Returns `undefined` for a row that can be reused without reading it. */
  #planRow(listed: ListedRow, saved: SavedRow | undefined): PlannedRow | undefined {
    const { overwrite } = this.#options;
    if (!saved || decideOverwrite(saved, { emulated: this.#engine.emulated }) === "write") {
      return { listed, isNew: true };
    }
    if (saved.digest) {
      const stamp = stampOf(listed, this.#engine, this.#options);
      return stamp !== null && stamp === saved.stamp ? undefined : { listed, saved, isNew: false };
    }
    if (!overwrite) this.reusedById++;
    // A video that the table lacks is adopted with the row's metadata, so the row must be read.
    return overwrite || saved.adopt ? { listed, saved, isNew: false } : undefined;
  }
}

/** Plans a row that fails whatever the destination holds. */
function refusedRow(rowId: string, problem: string): PlannedRow {
  const read = (): Promise<never> =>
    Promise.reject(new InputValidationError(`Cannot run it: ${problem}`));
  return { listed: { rowId, read }, isNew: false };
}

/** A row's version and the run's settings. While both stay the same, so does the row's video. */
export function stampOf(
  { version }: ListedRow,
  { model }: Engine,
  { seed = 0, numSteps, guidance, fit }: PredictManyOptions,
): string | null {
  return version ? `${version};${[model.slug, seed, numSteps, guidance, fit].join()}` : null;
}
