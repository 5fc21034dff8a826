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
  /** The rows that earlier runs left in the spool. */
  readonly spooled: readonly SpooledRow[];
  readonly shardRows: number;
}

/** An open dataset. A row is safe once it is in the spool, and each full shard is one commit. */
export class HubWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: Inventory;

  readonly #destination: HubDestination;
  readonly #shardRows: number;
  readonly #failures = new Map<string, FailureLine>();
  /** Records are saved one at a time, so that a second record for a row sees the first. */
  readonly #saveLock = new Semaphore(1);
  readonly #spooled: Set<SpooledRow>;
  #runningCommit: Promise<void> | undefined;
  #isPaused = false;
  /**
   * The error of a failed commit, and the row whose `save` rejected with it. That row is safe in
   * the spool, so it is not listed as a failure.
   */
  #commitFailure: { readonly error: Error; reportedRowId?: string } | undefined;

  constructor(destination: HubDestination, { inventory, spooled, shardRows }: HubWriterOptions) {
    this.#destination = destination;
    this.#shardRows = shardRows;
    this.#spooled = new Set(spooled);
    this.saved = inventory;
    inventory.onAdopt = (row) => Promise.resolve(this.#enqueue({ row }));
  }

  /** Makes saves wait until the running commit ends, which also pauses the buying. */
  pause(): void {
    this.#isPaused = this.#runningCommit !== undefined;
  }

  async save(record: RolloutRecord): Promise<void> {
    try {
      await this.#saveLock.run(() => this.#saveInSpool(record));
    } finally {
      this.#startCommitIfDue();
      while (this.#runningCommit && this.#mustWaitForCommit()) await this.#runningCommit;
    }
    if (!this.#commitFailure || this.#commitFailure.reportedRowId !== undefined) return;
    this.#commitFailure.reportedRowId = record.rowId;
    throw this.#commitFailure.error;
  }

  fail(failure: FailedRow): Promise<void> {
    const { rowId } = failure;
    if (rowId !== this.#commitFailure?.reportedRowId) {
      this.#failures.set(rowId, toFailureLine(failure));
    }
    return Promise.resolve();
  }

  async close(): Promise<void> {
    await this.#saveLock.run(() => Promise.resolve());
    while (this.#runningCommit) await this.#runningCommit;
    try {
      do await this.#commit(); while (this.#spooled.size > 0);
    } catch (cause) {
      throw this.#commitError(cause);
    }
  }

  async #saveInSpool(record: RolloutRecord): Promise<void> {
    const { dataset, spool } = this.#destination;
    const entry = await saveRow(record, {
      destination: spool,
      find: (rowId) => this.saved.get(rowId),
      place: (record) => spool.place(record),
      async read({ fileName }, rowId): Promise<Uint8Array | undefined> {
        // A video that this run has committed has another name on the Hub than it had in the spool.
        const key = contentsOf(dataset.snapshot).rows.get(rowId)?.file_name ?? fileName;
        return (await dataset.store.get(key))?.bytes;
      },
    });
    if (entry) this.#enqueue(entry);
  }

  #enqueue(item: SpooledRow): void {
    this.#spooled.add(item);
    this.saved.add(item.row);
  }

  /** With a disk, one more shard may fill while a commit runs. Beyond that, saves wait. */
  #mustWaitForCommit(): boolean {
    return this.#isPaused || !this.#destination.spool.isOnDisk ||
      this.#spooled.size >= 2 * this.#shardRows;
  }

  #startCommitIfDue(): void {
    const isDue = this.#spooled.size >= this.#shardRows || this.#destination.spool.isFull;
    if (this.#runningCommit || this.#commitFailure || !isDue) return;
    this.#runningCommit = this.#commit()
      .catch((cause) => void (this.#commitFailure = { error: this.#commitError(cause) }))
      .then(() => {
        this.#runningCommit = undefined;
        this.#isPaused = false;
        if (this.#spooled.size > 0) this.#startCommitIfDue();
      });
  }

  /** Commits up to one shard of the oldest rows. A second row with the same id waits its turn. */
  async #commit(): Promise<void> {
    const byId = new Map<string, SpooledRow>();
    for (const item of this.#spooled) {
      if (byId.size < this.#shardRows && !byId.has(item.row.row_id)) {
        byId.set(item.row.row_id, item);
      }
    }
    const items = [...byId.values()];
    const isCurrent = (line: FailureLine): boolean =>
      !this.#failures.has(line.row_id) && !this.saved.isOutdated(line);
    await publish(this.#destination, {
      items,
      measuredCells: this.saved.measuredCells,
      updateFailures: (stored) => [...stored.filter(isCurrent), ...this.#failures.values()],
    });
    for (const item of items) this.#spooled.delete(item);
  }

  #commitError(cause: unknown): Error {
    const { spool } = this.#destination;
    const error = toStorageError("commit to the Hub", cause);
    if (this.#spooled.size === 0) return error;
    const rows = count(this.#spooled.size, "row");
    const advice = spool.isOnDisk
      ? `The spool at ${describe(spool.store.uri)} keeps ${rows}, which the next run will commit`
      : `There is no disk to keep ${rows} on, so the next run will ask the engine for them again`;
    const { statusCode, requestId } = Object(error);
    return new StorageError(`${error.message}. ${advice}`, { statusCode, requestId });
  }
}
