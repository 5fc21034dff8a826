import { equalBytes, sha256 } from "../../../src/base/bytes.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { encodeFailures, type FailureLine } from "../../output/failures.ts";
import type { VideoRow } from "../../output/video_row.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import type { Row } from "../../formats/cell.ts";
import type { Columns } from "../../formats/column_type.ts";
import { HUB_LAYOUT, type Snapshot } from "../../output/hub_contents.ts";
import {
  encodeShard,
  firstColumns,
  isOurs,
  nextShardKey,
  readShard,
  type TableShard,
} from "../../output/table_shards.ts";
import type { Content } from "../../store/hub_upload.ts";

/** How the table is to change. */
export interface TableChange {
  /** They become a new shard. */
  readonly added: readonly VideoRow[];
  /** For a row that is listed now: cells to add to it, if any, or `null` to take it out. */
  amend(row: VideoRow): Row | null | undefined;
}

/** A shard with only the cells that resuming needs, so that a long table takes little memory. */
export function trimShard(shard: TableShard): TableShard {
  const rows = shard.rows.map((row): VideoRow => {
    const { row_id, file_name, video_bytes, saved_at, input_digest, input_stamp, emulated } = row;
    return { row_id, file_name, video_bytes, saved_at, input_digest, input_stamp, emulated };
  });
  return { ...shard, rows };
}

/** The changes of one commit, and the snapshot that they lead to. */
export class Draft implements Snapshot {
  /** The files that are new or replaced. */
  readonly written = new Map<string, Content>();
  readonly deleted: string[] = [];
  readonly files: Map<string, StoredFile>;
  shards: readonly TableShard[];
  failures: readonly FailureLine[];
  readonly #store: ReadableStore;

  /** The store must read the commit that the snapshot is of. */
  constructor(store: ReadableStore, { files, shards, failures }: Snapshot) {
    this.#store = store;
    this.files = new Map(files);
    this.shards = shards;
    this.failures = failures;
  }

  /** Whether there is nothing to commit. */
  get isEmpty(): boolean {
    return this.written.size + this.deleted.length === 0;
  }

  /** Adds or replaces a file that is read only when it is sent, so that it takes no memory. */
  link(key: string, size: number, read: Content): void {
    this.written.set(key, read);
    this.files.set(key, { key, size, version: "" });
  }

  /** Adds or replaces a file. */
  put(key: string, bytes: Uint8Array): void {
    this.link(key, bytes.length, () => Promise.resolve(bytes));
  }

  /** Removes a file, if it is there. */
  delete(key: string): void {
    if (this.files.delete(key)) this.deleted.push(key);
  }

  /** Replaces the list of failures, if it differs. */
  setFailures(failures: readonly FailureLine[]): void {
    const bytes = encodeFailures(failures);
    if (equalBytes(bytes, encodeFailures(this.failures))) return;
    if (failures.length === 0) this.delete(HUB_LAYOUT.failures);
    else this.put(HUB_LAYOUT.failures, bytes);
    this.failures = failures;
  }

  /**
   * Appends a shard. An older one is written again only if a row of it changes, or if it is the
   * vendor's: those lack our columns, and readers of the table need one schema.
   */
  async changeTable({ added, amend }: TableChange): Promise<void> {
    const [first] = this.shards;
    const kept = first && isOurs(first) ? first.columns : undefined;
    const stale = this.shards.filter((shard) =>
      !kept || !isOurs(shard) || shard.rows.some((row) => amend(row) !== undefined)
    );
    const tables = await mapPooled(stale, 4, async ({ file, rows: trimmed }) => {
      const rows = (await readShard(this.#store, file)).rows.flatMap((row, index) => {
        const cells = amend(trimmed[index]);
        return cells === null ? [] : [{ ...row, ...cells } as VideoRow];
      });
      return { key: file.key, rows };
    });
    tables.push({ key: nextShardKey(this.shards), rows: [...added] });

    const columns = kept ?? firstColumns(tables.flatMap(({ rows }) => rows));
    const shards = this.shards.filter((shard) => !stale.includes(shard));
    for (const { key, rows } of tables) {
      if (rows.length === 0) this.delete(key);
      else shards.push(await this.#putShard(key, rows, columns));
    }
    this.shards = shards.sort((a, b) => a.file.key < b.file.key ? -1 : 1);
  }

  async #putShard(key: string, rows: VideoRow[], columns: Columns): Promise<TableShard> {
    const bytes = await encodeShard(rows, columns);
    this.put(key, bytes);
    // The Hub's version of a large file is its hash, so a later listing knows this shard.
    const file = { key, size: bytes.length, version: await sha256(bytes) };
    return trimShard({ file, columns, rows });
  }
}
