import * as z from "zod/mini";
import { encodeText, parseJson, sha256 } from "../../src/base/bytes.ts";
import { mapPooled } from "../../src/base/sync.ts";
import type { OpenOptions, SavedRows } from "../../src/rows/sink.ts";
import type { Receipt, Receipts } from "../../src/rows/spending.ts";
import { listAll, type Store } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { READS_AT_ONCE } from "./journal.ts";
import { moneyFolder } from "./layout.ts";

const receiptSchema = z.object({
  rowId: z.string(),
  digest: z.string(),
  generation: z.number(),
  rolloutId: z.string(),
  requestId: z.string(),
  costUsd: z.number(),
  isLost: z.optional(z.boolean()),
});

// Files are deleted in groups, so that saving a row does not wait for a deletion.
const FLUSH_EVERY_MS = 10_000;

/** A receipt with the key of its file. */
interface StoredReceipt extends Receipt {
  readonly key: string;
}

/**
 * The receipts of a destination, one file each. A receipt is removed when its video is saved, so
 * there are only ever a few, and a run reads them all when it starts.
 */
export class StoredReceipts implements Receipts {
  readonly #store: Store;
  readonly #folder: string;
  readonly #byRow = new Map<string, StoredReceipt[]>();
  readonly #removedKeys: string[] = [];
  #flushedAt = Date.now();

  /** Reads the receipts. A file that is damaged is ignored. */
  static async read(
    { store, layout }: Destination,
    { emulated, signal }: Pick<OpenOptions, "emulated" | "signal">,
  ): Promise<StoredReceipts> {
    const receipts = new StoredReceipts(store, `${moneyFolder(layout, emulated)}/receipts`);
    const files = await listAll(store, receipts.#folder, { signal });
    await mapPooled(files, READS_AT_ONCE, async ({ key }) => {
      const found = await store.get(key, { signal });
      const { data } = z.safeParse(receiptSchema, found && parseJson(found.bytes));
      if (data) receipts.#remember({ ...data, key });
    });
    return receipts;
  }

  private constructor(store: Store, folder: string) {
    this.#store = store;
    this.#folder = folder;
  }

  /** Every receipt. */
  get all(): Receipt[] {
    return [...this.#byRow.values()].flat();
  }

  get rowIds(): string[] {
    return [...this.#byRow.keys()];
  }

  of(rowId: string): readonly StoredReceipt[] {
    return this.#byRow.get(rowId) ?? [];
  }

  async add(receipt: Receipt): Promise<void> {
    const name = await sha256(JSON.stringify([receipt.rowId, receipt.digest]));
    const key = `${this.#folder}/${name.slice(0, 32)}.json`;
    await this.#store.put(key, encodeText(JSON.stringify(receipt)));
    this.#remember({ ...receipt, key });
  }

  /**
   * Removes the receipt for a video that is saved, if there is one. Its file goes a little later.
   */
  async remove(rowId: string, digest: string | undefined): Promise<void> {
    const receipt = this.of(rowId).find((each) => each.digest === digest);
    if (!receipt) return;
    const others = this.of(rowId).filter((each) => each !== receipt);
    if (others.length > 0) this.#byRow.set(rowId, others);
    else this.#byRow.delete(rowId);
    this.#removedKeys.push(receipt.key);
    if (Date.now() - this.#flushedAt >= FLUSH_EVERY_MS) await this.flush();
  }

  /** Removes the receipts of saved videos, which a killed run leaves. */
  async removeSaved(saved: SavedRows): Promise<void> {
    await mapPooled(this.rowIds, READS_AT_ONCE, async (rowId) => {
      await this.remove(rowId, (await saved.get(rowId))?.digest);
    });
    await this.flush();
  }

  /** Deletes the files of the removed receipts. It never rejects. */
  async flush(): Promise<void> {
    this.#flushedAt = Date.now();
    // A file that stays does no harm, and the next run deletes it.
    await this.#store.delete(this.#removedKeys.splice(0)).catch(() => {});
  }

  #remember(receipt: StoredReceipt): void {
    const others = this.of(receipt.rowId).filter(({ key }) => key !== receipt.key);
    this.#byRow.set(receipt.rowId, [...others, receipt]);
  }
}
