import { StorageError, toStorageError } from "../../../src/base/errors.ts";
import type { FailedRow } from "../../../src/base/run_result.ts";
import { Semaphore } from "../../../src/base/sync.ts";
import { count, describe } from "../../../src/base/text.ts";
import type { RolloutRecord, SinkWriter } from "../../../src/rows/sink.ts";
import { type FailureLine, toFailureLine } from "../../output/failures.ts";
import { isOutdated } from "../../output/findings.ts";
import { contentsOf } from "../../output/hub_contents.ts";
import type { Inventory } from "../../output/inventory.ts";
import type { StoredReceipts } from "../../output/receipts.ts";
import { saveRow } from "../../output/save_row.ts";
import { type HubDestination, publish } from "./publish.ts";
import type { SpooledRow } from "./spool.ts";

/** What a {@linkcode HubWriter} starts from. */
export interface HubWriterOptions {
  /** The rows on the Hub and in the spool. */
  readonly inventory: Inventory;
  /** The rows that earlier runs left in the spool. */
  readonly spooled: readonly SpooledRow[];
  readonly receipts: StoredReceipts;
  readonly shardRows: number;
}

// After a commit was too large, each later one may have this many times the rows of the last.
const COMMIT_GROWTH = 1.1;

/** An open dataset. A row is safe once it is in the spool, and each full shard is one commit. */
export class HubWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: Inventory;
  readonly receipts: StoredReceipts;

  readonly #destination: HubDestination;
  readonly #shardRows: number;
  readonly #failures = new Map<string, FailureLine>();
  /** Records are saved one at a time, so that a second record for a row sees the first. */
  readonly #saveLock = new Semaphore(1);
  readonly #spooled: Set<SpooledRow>;
  #rowsPerCommit: number;
  #runningCommit: Promise<void> | undefined;
  /** Whether the last commit has failed, or the running one is waiting for the Hub's quota. */
  #isBlocked = false;

  constructor(destination: HubDestination, options: HubWriterOptions) {
    this.#destination = destination;
    this.#shardRows = this.#rowsPerCommit = options.shardRows;
    this.#spooled = new Set(options.spooled);
    this.receipts = options.receipts;
    this.saved = options.inventory;
    this.saved.onAdopt = (row) => Promise.resolve(this.#enqueue({ row }));
  }

  /** Pauses the buying until the running commit ends. */
  pause(): void {
    if (this.#runningCommit) this.#isBlocked = true;
  }

  /** One more shard may fill while a commit runs. Beyond that, the buying waits. */
  async ready(): Promise<void> {
    try {
      while (this.#isBlocked || this.#spooled.size >= 2 * this.#shardRows) await this.#joinCommit();
    } catch (cause) {
      throw this.#wasInterrupted(cause) ? cause : this.#commitError(cause);
    }
  }

  async save(record: RolloutRecord): Promise<void> {
    const { spool } = this.#destination;
    await this.#saveLock.run(() => this.#saveInSpool(record));
    const isDue = this.#spooled.size >= this.#shardRows || spool.isFull;
    // The row is saved whatever becomes of the commit. If that fails, `ready()` tries it again.
    const commit = isDue && !this.#isBlocked && this.#joinCommit().catch(() => {});
    if (!spool.isOnDisk) await commit;
  }

  fail(failure: FailedRow): Promise<void> {
    this.#failures.set(failure.rowId, toFailureLine(failure));
    return Promise.resolve();
  }

  async close(): Promise<void> {
    const { spool, onWarning } = this.#destination;
    await this.#saveLock.run(() => Promise.resolve());
    await this.receipts.flush();
    await this.#runningCommit?.catch(() => {});
    try {
      do await this.#joinCommit(); while (this.#spooled.size > 0);
    } catch (cause) {
      const error = this.#commitError(cause);
      if (this.#wasInterrupted(cause) && spool.isOnDisk) onWarning(error.message);
      else throw error;
    }
  }

  async #saveInSpool(record: RolloutRecord): Promise<void> {
    const { dataset, spool } = this.#destination;
    const entry = await saveRow(record, {
      destination: spool,
      receipts: this.receipts,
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

  /** Returns the running commit, and starts one if there is none. */
  #joinCommit(): Promise<void> {
    return this.#runningCommit ??= this.#commit().then(
      () => void (this.#isBlocked = false),
      (error) => {
        this.#isBlocked = true;
        throw error;
      },
    ).finally(() => this.#runningCommit = undefined);
  }

  /** Commits up to one shard of the oldest rows. A second row with the same id waits its turn. */
  async #commit(): Promise<void> {
    const byId = new Map<string, SpooledRow>();
    for (const item of this.#spooled) {
      if (byId.size < this.#rowsPerCommit && !byId.has(item.row.row_id)) {
        byId.set(item.row.row_id, item);
      }
    }
    const items = [...byId.values()];
    const isCurrent = (line: FailureLine): boolean =>
      !this.#failures.has(line.row_id) && !isOutdated(line, this.saved.findings);
    const committed = await publish(this.#destination, {
      items,
      findings: this.saved.findings,
      updateFailures: (stored) => [...stored.filter(isCurrent), ...this.#failures.values()],
    });
    for (const item of committed) this.#spooled.delete(item);
    this.#rowsPerCommit = committed.length < items.length
      ? committed.length
      : Math.min(this.#shardRows, Math.ceil(this.#rowsPerCommit * COMMIT_GROWTH));
  }

  /** Whether an error only shows that the run has ended a wait for the Hub's quota. */
  #wasInterrupted(error: unknown): boolean {
    const { waitSignal } = this.#destination;
    return waitSignal !== undefined && waitSignal.aborted && error === waitSignal.reason;
  }

  #commitError(cause: unknown): Error {
    const { spool } = this.#destination;
    const error = toStorageError("commit to the Hub", cause);
    if (this.#spooled.size === 0) return error;
    const rows = count(this.#spooled.size, "row");
    const advice = spool.isOnDisk
      ? `The spool at ${describe(spool.store.uri)} keeps ${rows}, which the next run will commit`
      : `There is no disk to keep ${rows} on, so the next run will ask the engine for them again`;
    const { statusCode, requestId, isTransient } = Object(error);
    return new StorageError(`${error.message}. ${advice}`, { statusCode, requestId, isTransient });
  }
}
