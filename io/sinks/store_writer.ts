import type { FailedRow } from "../../src/base/run_result.ts";
import { lazy } from "../../src/base/sync.ts";
import type { CursorStore, OpenOptions, RolloutRecord, SinkWriter } from "../../src/rows/sink.ts";
import type { Spending } from "../../src/rows/spending.ts";
import type { StoreContents } from "../output/contents.ts";
import type { Destination } from "../output/destination.ts";
import { toFailureLine } from "../output/failures.ts";
import { Inventory } from "../output/inventory.ts";
import { addEntry } from "../output/journal.ts";
import type { Lease } from "../output/lease.ts";
import type { StoredReceipts } from "../output/receipts.ts";
import { saveRow } from "../output/save_row.ts";
import { TableUpdater } from "../output/table_updater.ts";

/** What a {@linkcode StoreWriter} starts from, besides the destination's contents. */
export interface StoreWriterOptions extends Pick<OpenOptions, "onWarning"> {
  /** The lease that this run holds. The writer releases it when it closes. */
  readonly lease?: Lease;
  readonly receipts: StoredReceipts;
  readonly spending?: Spending;
  readonly cursor: CursorStore;
}

/** Saves rows in a folder or a bucket through the journal, and updates the table when it closes. */
export class StoreWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: Inventory;
  readonly leaseLost: AbortSignal | undefined;
  readonly receipts: StoredReceipts;
  readonly spending: Spending | undefined;
  readonly cursor: CursorStore;

  readonly #destination: Destination;
  readonly #updater: TableUpdater;
  /** The save that is under way for each row. */
  readonly #saving = new Map<string, Promise<void>>();
  /** A `close()` that fails may be called again, but the lease must be released only once. */
  readonly #releaseLease: () => Promise<void>;

  constructor(contents: StoreContents, options: StoreWriterOptions) {
    const { lease, onWarning } = options;
    this.#destination = contents.destination;
    this.saved = new Inventory(this.#destination, contents);
    this.#updater = new TableUpdater(contents, { inventory: this.saved, onWarning });
    this.#releaseLease = lazy(async () => await lease?.release());
    this.leaseLost = lease?.lost;
    this.receipts = options.receipts;
    this.spending = options.spending;
    this.cursor = options.cursor;
  }

  ready(): Promise<void> {
    return this.#updater.ready();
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
    this.#updater.note(await addEntry(this.#destination, { failure: toFailureLine(failure) }));
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#saving.values());
    await this.receipts.flush();
    try {
      // If another run holds the lease, that run adds what earlier runs left to the table.
      if (!this.leaseLost?.aborted || this.#updater.hasEntries) await this.#updater.finish();
    } finally {
      await this.#releaseLease();
    }
  }

  async #save(record: RolloutRecord): Promise<void> {
    const entry = await saveRow(record, {
      destination: this.#destination,
      receipts: this.receipts,
      find: (rowId) => this.saved.get(rowId),
      place: ({ rowId }, saved) => this.saved.place(rowId, saved),
      refresh: () => this.saved.reread(),
    });
    if (entry) this.#updater.note(entry);
  }
}
