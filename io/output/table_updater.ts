import { StoreContents } from "./contents.ts";
import type { Inventory } from "./inventory.ts";
import { addEntry, type Entry } from "./journal.ts";
import { rowsPerPart } from "./table_parts.ts";
import { updateTable } from "./update_table.ts";

/** Options for a {@linkcode TableUpdater}. */
export interface TableUpdaterOptions {
  /** The run's inventory. The updater adds the rows that it adopts, and stores its findings. */
  readonly inventory: Inventory;
  readonly onWarning?: (message: string) => void;
}

const MIN_CHANGES = 1000;
const INTERVAL_MS = 60_000;
// Rows wait until they are this share of the rows that writing them rewrites, which keeps the total
// cost linear.
const MIN_SHARE = 0.1;

/**
 * Moves one run's journal entries and findings into the table: now and then, so that the run holds
 * few of them and a kill leaves little to read, and when the run ends.
 */
export class TableUpdater {
  readonly #options: TableUpdaterOptions;
  /** The entries that this run has written since the last update. */
  readonly #entries = new Set<Entry>();
  #contents: StoreContents;
  #isContentsCurrent = true;
  #updating: Promise<void> | undefined;
  #updatedAtMs = Date.now();
  #lastRewrittenRows = 0;
  #changesSinceJoin = 0;

  constructor(contents: StoreContents, options: TableUpdaterOptions) {
    const { inventory } = options;
    this.#contents = contents;
    this.#options = options;
    inventory.onFinding = () => this.#updateIfDue();
    inventory.onAdopt = async (row) => this.note(await addEntry(contents.destination, { row }));
  }

  /** Whether the run has written entries that the table lacks. */
  get hasEntries(): boolean {
    return this.#entries.size > 0;
  }

  /** Notes an entry that the run has written. */
  note(entry: Entry): void {
    this.#entries.add(entry);
    this.#isContentsCurrent = false;
    if (entry.row) this.#options.inventory.add(entry.row);
    this.#updateIfDue();
  }

  /** Resolves at once, unless changes come faster than the table takes them. */
  async ready(): Promise<void> {
    if (this.#changeCount >= 2 * this.#changesForUpdate) await this.#updating;
  }

  /** Brings the table up to date. */
  async finish(): Promise<void> {
    await this.#updating;
    await this.#update({ isLast: true });
  }

  get #changeCount(): number {
    return this.#entries.size + this.#options.inventory.findings.size;
  }

  get #changesForUpdate(): number {
    const isTimeUp = Date.now() - this.#updatedAtMs >= INTERVAL_MS;
    const least = isTimeUp ? MIN_CHANGES : rowsPerPart(this.#contents.destination);
    return Math.max(least, MIN_SHARE * this.#lastRewrittenRows);
  }

  #updateIfDue(): void {
    if (this.#changeCount < this.#changesForUpdate) return;
    // If this update fails, its entries are still there for the next.
    this.#updating ??= this.#update({ isLast: false })
      .catch(() => {})
      .finally(() => this.#updating = undefined);
  }

  async #update({ isLast }: { readonly isLast: boolean }): Promise<void> {
    const { inventory, onWarning } = this.#options;
    const earlier = this.#contents;
    const [entries, findings] = [[...this.#entries], new Map(inventory.findings)];
    const contents = this.#isContentsCurrent && isLast
      ? earlier
      : await StoreContents.read(earlier.destination, { earlier, known: entries });
    this.#isContentsCurrent = false;

    const tableRows = contents.table.parts.reduce((sum, { rows }) => sum + rows, 0);
    this.#changesSinceJoin += entries.length + findings.size;
    const skipsJoin = !isLast && this.#changesSinceJoin < MIN_SHARE * tableRows;
    this.#lastRewrittenRows = await updateTable(contents, { findings, skipsJoin, onWarning })
      .finally(() => this.#updatedAtMs = Date.now());
    if (!skipsJoin) this.#changesSinceJoin = 0;
    if (isLast) return;

    this.#contents = await contents.reread();
    inventory.continueWith(this.#contents, entries.flatMap(({ row }) => row ?? []));
    for (const entry of entries) this.#entries.delete(entry);
    for (const [rowId, finding] of findings) {
      if (inventory.findings.get(rowId) === finding) inventory.findings.delete(rowId);
    }
  }
}
