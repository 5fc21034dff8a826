import { equalBytes, sha256 } from "../../../src/base/bytes.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import type { Row } from "../../formats/cell.ts";
import type { Columns } from "../../formats/column_type.ts";
import { encodeFailures, type FailureLine } from "../../output/failures.ts";
import { contentsOf, HUB_LAYOUT, type Snapshot } from "../../output/hub_contents.ts";
import {
  encodeShard,
  hasOurColumns,
  hasVideoColumn,
  initialColumns,
  nextShardKey,
  readShard,
  type TableShard,
  toShardRow,
  trimShard,
  withVideoColumn,
} from "../../output/table_shards.ts";
import type { VideoRow } from "../../output/video_row.ts";
import type { ReadContent } from "../../store/hub_upload.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";

/** Returns cells to add to a row of the table, `null` to remove it, or `undefined` to keep it. */
export type AmendRow = (row: VideoRow) => Row | null | undefined;

const SHARDS_AT_ONCE = 4;

/** Collects the changes of one commit. */
export class CommitChanges {
  /** The files that are new or replaced, by key. */
  readonly written = new Map<string, ReadContent>();
  /** The keys of the files that are removed. */
  readonly deleted: string[] = [];
  /** The dataset as it will be after the commit. */
  snapshot: Snapshot & { readonly files: Map<string, StoredFile> };
  readonly #store: ReadableStore;

  /** The store must read the same commit as the snapshot. */
  constructor(store: ReadableStore, snapshot: Snapshot) {
    this.#store = store;
    this.snapshot = { ...snapshot, files: new Map(snapshot.files) };
  }

  /** Whether there is nothing to commit. */
  get isEmpty(): boolean {
    return this.written.size + this.deleted.length === 0;
  }

  /** Adds or replaces a file that is read only when it is sent, so that it takes no memory. */
  putLazily(key: string, size: number, read: ReadContent): void {
    this.written.set(key, read);
    this.snapshot.files.set(key, { key, size, version: "" });
  }

  /** Adds or replaces a file. */
  put(key: string, bytes: Uint8Array): void {
    this.putLazily(key, bytes.length, () => Promise.resolve(bytes));
  }

  /** Removes a file, if it is there. */
  delete(key: string): void {
    if (this.snapshot.files.delete(key)) this.deleted.push(key);
  }

  /** Replaces the list of failures, if it differs. Rows that were saved since are left out. */
  setFailures(lines: readonly FailureLine[]): void {
    const failures = [...contentsOf({ ...this.snapshot, failures: lines }).failures.values()];
    const bytes = encodeFailures(failures);
    if (equalBytes(bytes, encodeFailures(this.snapshot.failures))) return;
    if (failures.length === 0) this.delete(HUB_LAYOUT.failures);
    else this.put(HUB_LAYOUT.failures, bytes);
    this.snapshot = { ...this.snapshot, failures };
  }

  /**
   * Puts the added rows in a new shard. An older shard is rewritten only if one of its rows
   * changes, or if it lacks some of our columns, because readers need one schema.
   */
  async changeTable(added: readonly VideoRow[], amend: AmendRow): Promise<void> {
    const { shards: current } = this.snapshot;
    const [first] = current;
    const fixedColumns = first && hasOurColumns(first) ? first.columns : undefined;
    const stale = current.filter((shard) =>
      !fixedColumns || !hasVideoColumn(shard) || shard.rows.some((row) => amend(row) !== undefined)
    );
    const tables = await mapPooled(stale, SHARDS_AT_ONCE, async ({ file, rows: trimmed }) => {
      const rows = (await readShard(this.#store, file)).rows.flatMap((row, index) => {
        const cells = amend(trimmed[index]);
        return cells === null ? [] : [toShardRow({ ...row, ...cells } as VideoRow)];
      });
      return { key: file.key, rows };
    });
    tables.push({ key: nextShardKey(current), rows: [...added] });

    const columns = withVideoColumn(
      fixedColumns ?? initialColumns(tables.flatMap(({ rows }) => rows)),
    );
    const shards = current.filter((shard) => !stale.includes(shard));
    for (const { key, rows } of tables) {
      if (rows.length === 0) this.delete(key);
      else shards.push(await this.#putShard(key, rows, columns));
    }
    shards.sort((a, b) => a.file.key < b.file.key ? -1 : 1);
    this.snapshot = { ...this.snapshot, shards };
  }

  async #putShard(key: string, rows: VideoRow[], columns: Columns): Promise<TableShard> {
    const bytes = await encodeShard(rows, columns, this.#store.uri);
    this.put(key, bytes);
    // The Hub uses a large file's hash as its version, so a later listing recognises this shard.
    const file = { key, size: bytes.length, version: await sha256(bytes) };
    return trimShard({ file, columns, rows });
  }
}
