import { StorageError, toStorageError } from "../../../src/base/errors.ts";
import type { FailedRow } from "../../../src/base/run_result.ts";
import { Semaphore } from "../../../src/base/sync.ts";
import { count, describe } from "../../../src/base/text.ts";
import type { RolloutRecord, SinkWriter } from "../../../src/rows/sink.ts";
import { type FailureLine, toFailureLine } from "../../output/failures.ts";
import { contentsOf } from "../../output/hub_contents.ts";
import type { Inventory } from "../../output/inventory.ts";
import { saveRow } from "../../output/save_row.ts";
import { type HubDestination, publish } from "./publish.ts";
import type { SpooledRow } from "./spool.ts";

/** What a {@linkcode HubWriter} starts from. */
export interface HubWriterOptions {
  /** The rows on the Hub and in the spool. */
  readonly inventory: Inventory;
  /** What earlier runs left in the spool. */
  readonly waiting: readonly SpooledRow[];
  readonly shardRows: number;
}

/** An open dataset. A row is safe once it is in the spool, and each full shard is one commit. */
export class HubWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: Inventory;

  readonly #destination: HubDestination;
  readonly #shardRows: number;
  readonly #failures = new Map<string, FailureLine>();
  /** Records take turns, so that the second of two for one row sees the first. */
  readonly #turns = new Semaphore(1);
  readonly #waiting: Set<SpooledRow>;
  #commits: Promise<void> | undefined;
  #isPaused = false;
  /** Why a commit failed, and the row whose save told of it. That row is in the spool all the same. */
  #setback: { readonly error: Error; toldTo?: string } | undefined;

  constructor(destination: HubDestination, { inventory, waiting, shardRows }: HubWriterOptions) {
    this.#destination = destination;
    this.#shardRows = shardRows;
    this.#waiting = new Set(waiting);
    this.saved = inventory;
    inventory.onAdopt = (row) => Promise.resolve(this.#enqueue({ row }));
  }

  /** Holds up saves, and with them the buying, until the commit that is under way has ended. */
  pause(): void {
    this.#isPaused = this.#commits !== undefined;
  }

  async save(record: RolloutRecord): Promise<void> {
    try {
      await this.#turns.run(() => this.#saveInSpool(record));
    } finally {
      this.#startCommits();
      while (this.#commits && this.#isBehind()) await this.#commits;
    }
    if (!this.#setback || this.#setback.toldTo !== undefined) return;
    this.#setback.toldTo = record.rowId;
    throw this.#setback.error;
  }

  fail(failure: FailedRow): Promise<void> {
    const { rowId } = failure;
    if (rowId !== this.#setback?.toldTo) this.#failures.set(rowId, toFailureLine(failure));
    return Promise.resolve();
  }

  async close(): Promise<void> {
    await this.#turns.run(() => Promise.resolve());
    while (this.#commits) await this.#commits;
    try {
      do await this.#commit(); while (this.#waiting.size > 0);
    } catch (cause) {
      throw this.#explain(cause);
    }
  }

  async #saveInSpool(record: RolloutRecord): Promise<void> {
    const { repo, spool } = this.#destination;
    const entry = await saveRow(record, {
      destination: spool,
      find: (rowId) => this.saved.get(rowId),
      place: (record) => spool.place(record),
      async read({ fileName }, rowId): Promise<Uint8Array | undefined> {
        // A video that this run has committed has another name on the Hub than it had in the spool.
        const key = contentsOf(repo.snapshot).rows.get(rowId)?.file_name ?? fileName;
        return (await repo.store.get(key))?.bytes;
      },
    });
    if (entry) this.#enqueue(entry);
  }

  #enqueue(item: SpooledRow): void {
    this.#waiting.add(item);
    this.saved.add(item.row);
  }

  #isDue(): boolean {
    return this.#waiting.size >= this.#shardRows || this.#destination.spool.isFull;
  }

  /** With a disk, the next shard fills while this one is uploaded, but no more than that. */
  #isBehind(): boolean {
    return this.#isPaused || !this.#destination.spool.isLasting ||
      this.#waiting.size >= 2 * this.#shardRows;
  }

  #startCommits(): void {
    if (this.#commits || this.#setback || !this.#isDue()) return;
    this.#commits = this.#commit()
      .catch((cause) => void (this.#setback = { error: this.#explain(cause) }))
      .then(() => {
        this.#commits = undefined;
        this.#isPaused = false;
        if (this.#waiting.size > 0) this.#startCommits();
      });
  }

  async #commit(): Promise<void> {
    const byId = new Map<string, SpooledRow>();
    for (const item of this.#waiting) {
      if (byId.size < this.#shardRows && !byId.has(item.row.row_id)) {
        byId.set(item.row.row_id, item);
      }
    }
    const items = [...byId.values()];
    const isReplaced = (line: FailureLine): boolean =>
      this.#failures.has(line.row_id) || this.saved.isOutdated(line);
    await publish(this.#destination, {
      items,
      measuredCells: this.saved.measuredCells,
      failures: (
        stored,
      ) => [...stored.filter((line) => !isReplaced(line)), ...this.#failures.values()],
    });
    for (const item of items) this.#waiting.delete(item);
  }

  #explain(cause: unknown): Error {
    const { spool } = this.#destination;
    const error = toStorageError("commit to the Hub", cause);
    if (this.#waiting.size === 0) return error;
    const rows = count(this.#waiting.size, "row");
    const outlook = spool.isLasting
      ? `The spool at ${describe(spool.store.uri)} keeps ${rows}, which the next run will commit`
      : `There is no disk to keep ${rows} on, so the next run will ask the engine for them again`;
    const { statusCode, requestId } = Object(error);
    return new StorageError(`${error.message}. ${outlook}`, { statusCode, requestId });
  }
}
