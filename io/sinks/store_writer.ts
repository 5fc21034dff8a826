import type { FailedRow } from "../../src/base/run_result.ts";
import { lazy } from "../../src/base/sync.ts";
import { withoutClashes } from "../../src/rows/columns.ts";
import type { OpenOptions, RolloutRecord, SavedRows, SinkWriter } from "../../src/rows/sink.ts";
import type { Spending } from "../../src/rows/spending.ts";
import type { Contents } from "../output/contents.ts";
import type { Destination } from "../output/destination.ts";
import { toFailureLine } from "../output/failures.ts";
import { type Inventory, scanDestination } from "../output/inventory.ts";
import { addEntry, type Entry } from "../output/journal.ts";
import type { Lease } from "../output/lease.ts";
import type { StoredReceipts } from "../output/receipts.ts";
import { saveRow } from "../output/save_row.ts";
import { updateTable, waitToRewrite } from "../output/update_table.ts";
import { describeLostRows, videoBytesOf, type VideoRow } from "../output/video_row.ts";

// A long run updates its table now and then, so that resuming after a kill has little to read. An
// update waits until the new rows are a share of the table, which keeps the total cost linear.
const CHECKPOINT = { rows: 1000, share: 0.1, intervalMs: 60_000 };

/** What a {@linkcode StoreWriter} starts from. */
export interface StoreWriterOptions extends Pick<OpenOptions, "onWarning"> {
  readonly inventory: Inventory;
  /** Whether earlier runs left changes that the table does not have yet. */
  readonly needsTableUpdate: boolean;
  /** The lease that this run holds. The writer releases it when it closes. */
  readonly lease?: Lease;
  readonly receipts: StoredReceipts;
  readonly spending?: Spending;
}

/** Saves rows in a folder or a bucket through the journal, and updates the table when it closes. */
export class StoreWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: SavedRows = {
    get: (rowId) => this.#inventory.get(rowId),
    hasFailed: (rowId) => this.#inventory.hasFailed(rowId),
  };
  readonly leaseLost: AbortSignal | undefined;

  readonly receipts: StoredReceipts;
  readonly spending: Spending | undefined;
  readonly #destination: Destination;
  readonly #options: StoreWriterOptions;
  readonly #openedAtMs = Date.now();
  /** This writer's journal entries that the table does not have yet. */
  readonly #entries = new Map<string, Entry>();
  /** The save that is under way for each row. */
  readonly #saving = new Map<string, Promise<void>>();
  /** A `close()` that fails may be called again, but the lease must be released only once. */
  readonly #releaseLease = lazy(async () => await this.#options.lease?.release());
  #inventory!: Inventory;
  #checkpoint: Promise<void> | undefined;
  #tableWrittenAtMs = 0;

  constructor(destination: Destination, options: StoreWriterOptions) {
    this.#destination = destination;
    this.#options = options;
    this.leaseLost = options.lease?.lost;
    this.receipts = options.receipts;
    this.spending = options.spending;
    this.#useInventory(options.inventory);
  }

  save(record: RolloutRecord): Promise<void> {
    // Two records for one row are saved one after the other, so that the second sees the first.
    const save = (): Promise<void> => this.#save(record);
    const saving = this.#saving.get(record?.rowId)?.then(save, save) ?? save();
    this.#saving.set(record?.rowId, saving);
    return saving.finally(() => {
      if (this.#saving.get(record?.rowId) === saving) this.#saving.delete(record?.rowId);
    });
  }

  async fail(failure: FailedRow): Promise<void> {
    this.#noteEntry(await addEntry(this.#destination, { failure: toFailureLine(failure) }));
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#saving.values(), this.#checkpoint]);
    await this.receipts.flush();
    // If another run holds the lease, that run adds what earlier runs left to the table.
    const needsTableUpdate = !this.leaseLost?.aborted &&
      (this.#options.needsTableUpdate || this.#inventory.hasUnsavedFindings);
    try {
      if (needsTableUpdate || this.#entries.size > 0) await this.#updateTable();
    } finally {
      await this.#releaseLease();
    }
  }

  async #save(record: RolloutRecord): Promise<void> {
    const destination = this.#destination;
    const entry = await saveRow(record, {
      destination,
      receipts: this.receipts,
      find: (rowId) => this.#inventory.get(rowId),
      place: ({ rowId }) => this.#inventory.place(rowId),
      refresh: async () => this.#useInventory((await scanDestination(destination)).inventory),
    });
    if (entry) this.#noteEntry(entry);
  }

  #useInventory(inventory: Inventory): void {
    this.#inventory = inventory;
    inventory.onAdopt = async (row) => this.#noteEntry(await addEntry(this.#destination, { row }));
  }

  #noteEntry(entry: Entry): void {
    this.#entries.set(entry.key, entry);
    if (entry.row) this.#inventory.add(entry.row);
    const rowsNeeded = Math.max(CHECKPOINT.rows, CHECKPOINT.share * this.#inventory.size);
    const ageMs = Date.now() - Math.max(this.#openedAtMs, this.#tableWrittenAtMs);
    if (this.#entries.size < rowsNeeded || ageMs < CHECKPOINT.intervalMs) return;
    // If a checkpoint fails, its entries are still there for the update at the end.
    this.#checkpoint ??= this.#updateTable()
      .catch(() => {})
      .finally(() => this.#checkpoint = undefined);
  }

  async #updateTable(): Promise<void> {
    await waitToRewrite(this.#tableWrittenAtMs);
    const options = { known: this.#entries, amend: (contents: Contents) => this.#amend(contents) };
    const { finishedEntries, lost } = await updateTable(this.#destination, options)
      .finally(() => this.#tableWrittenAtMs = Date.now());
    for (const key of finishedEntries) this.#entries.delete(key);
    if (lost.length > 0) this.#options.onWarning?.(describeLostRows(lost));
  }

  /** Applies the inventory's findings to the contents, and returns whether a row changed. */
  #amend({ rows, failures }: Contents): boolean {
    for (const [rowId, failure] of failures) {
      if (this.#inventory.isOutdated(failure)) failures.delete(rowId);
    }
    let hasChanged = false;
    for (const [rowId, cells] of this.#inventory.measuredCells) {
      const row = rows.get(rowId);
      if (!row || videoBytesOf(row) !== undefined) continue;
      // The vendor's SDK wrote this row, and its source may have had columns named like ours.
      const clashes = Object.keys(cells).filter((name) => (row[name] ?? null) !== null);
      rows.set(rowId, { ...withoutClashes(row, clashes), ...cells } as VideoRow);
      hasChanged = true;
    }
    for (const [rowId, { digest, stamp = null }] of this.#inventory.newStamps) {
      const row = rows.get(rowId);
      if (!row || row.input_digest !== digest || row.input_stamp === stamp) continue;
      rows.set(rowId, { ...row, input_stamp: stamp });
      hasChanged = true;
    }
    return hasChanged;
  }
}
