import { encodeText, randomHex } from "../../src/base/bytes.ts";
import { isWorkers } from "../../src/base/host.ts";
import { type Columns, widenColumns } from "../formats/column_type.ts";
import { encodeTable, tableOf } from "../formats/table.ts";
import { listAll, type Store } from "../store/store.ts";
import { type Destination, markAsSplit } from "./destination.ts";
import { keepOriginal, tableChangedError } from "./single_file.ts";
import type { StoredTable } from "./stored_table.ts";
import { describePart, indexKey, type Part, type PartIndex, rowsPerPart } from "./table_parts.ts";
import { sortedById, type VideoRow } from "./video_row.ts";

// Rewriting this many parts takes a few seconds, which a cron run can spare.
const PARTS_IN_A_WORKER = 12;
const PART_NAME = /\/part-(\d+)-\w+\.parquet$/;

/** Whether there is time to read and write a whole table. On Workers there is not. */
export function canRewriteWhole(store: Store): boolean {
  return store.putChunks !== undefined && !isWorkers();
}

/** Makes one change to a split table: it writes new parts, and then the index that names them. */
export class PartsWriter {
  readonly #table: StoredTable;
  readonly #destination: Destination;
  readonly #generation: number;
  readonly #parts: Part[];
  #schema: number;
  #columns: Columns | undefined;
  #replacedCount = 0;

  constructor(table: StoredTable) {
    this.#table = table;
    this.#destination = table.destination;
    this.#generation = (table.index?.generation ?? 0) + 1;
    this.#parts = [...table.parts];
    this.#schema = table.index?.schema ?? 1;
  }

  /** Whether this change has taken as long as it may. A later one must do the rest. */
  get isFull(): boolean {
    return this.#replacedCount >= PARTS_IN_A_WORKER && !canRewriteWhole(this.#destination.store);
  }

  /** Writes these rows in place of a part, as several parts of equal size if need be. */
  async replace(part: Part, rows: readonly VideoRow[]): Promise<void> {
    const earlier = this.#columns ?? await this.#readColumns();
    const columns = this.#columns = widenColumns(rows, earlier);
    if (columns !== earlier) this.#schema++;
    const isOnlyPart = this.#parts.length === 1;
    const count = Math.max(Math.ceil(rows.length / rowsPerPart(this.#destination)), +isOnlyPart);
    const written: Part[] = [];
    for (let index = 0; index < count; index++) {
      const [start, end] = [index, index + 1].map((at) => Math.floor(at * rows.length / count));
      written.push(await this.#writePart(rows.slice(start, end), columns));
    }
    this.#parts.splice(this.#parts.indexOf(part), 1, ...written);
    this.#replacedCount++;
  }

  /** Makes the new parts count, and deletes the files of those that they replace. */
  async commit(): Promise<void> {
    const { store, layout } = this.#destination;
    const { index: stored, version } = this.#table;
    await this.#convertParts();
    if (this.#replacedCount === 0) return stored && await this.#deleteOldParts(stored);

    await markAsSplit(this.#destination);
    const [generation, schema, parts] = [this.#generation, this.#schema, this.#parts];
    const index: PartIndex = { generation, label: randomHex(16), schema, parts };
    const options = { ifVersion: stored ? version : null, durable: true };
    if (!await store.put(indexKey(layout), encodeText(JSON.stringify(index)), options)) {
      throw tableChangedError(this.#destination);
    }
    await this.#deleteOldParts(index);
  }

  /** Gives every part a file of its own with the latest schema, so that all read as one table. */
  async #convertParts(): Promise<void> {
    while (!this.isFull) {
      const part = this.#parts.find(({ schema }) => schema !== this.#schema);
      if (!part) return;
      await this.replace(part, sortedById((await this.#table.readRows(part)).rows));
    }
  }

  async #readColumns(): Promise<Columns> {
    const latest = this.#parts.find(({ schema }) => schema === this.#schema);
    const columns = await this.#table.readColumns(latest ?? this.#parts[0]);
    if (!this.#table.index) await keepOriginal(this.#destination, { columns });
    return latest ? columns : tableOf([], columns).columns;
  }

  async #writePart(rows: readonly VideoRow[], columns: Columns): Promise<Part> {
    const { store, layout } = this.#destination;
    const key = `${layout.parts}/part-${this.#generation}-${randomHex(12)}.parquet`;
    const bytes = await encodeTable({ columns, rows });
    await store.put(key, bytes, { durable: true });
    return describePart(rows, { key, size: bytes.length, schema: this.#schema });
  }

  /** A part of a later generation is left, because its writer may be about to commit it. */
  async #deleteOldParts({ generation, parts }: PartIndex): Promise<void> {
    const { store, layout } = this.#destination;
    const current = new Set(parts.map(({ key }) => key));
    const old = (await listAll(store, layout.parts)).map(({ key }) => key)
      .filter((key) => !current.has(key) && Number(PART_NAME.exec(key)?.[1]) <= generation);
    // Some credentials may not delete. The index is right all the same.
    await store.delete(old).catch(() => {});
  }
}
