import { sleep } from "../../src/base/abort.ts";
import { withoutClashes } from "../../src/rows/columns.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import type { OpenOptions, RolloutRecord, SavedRows, SinkWriter } from "../../src/rows/sink.ts";
import { equalBytes, sha256 } from "../../src/base/bytes.ts";
import { ConflictError } from "../../src/base/errors.ts";
import { count, describe, describeSome } from "../../src/base/text.ts";
import type { Store } from "../store/store.ts";
import type { Row } from "../formats/cell.ts";
import type { Contents } from "../output/contents.ts";
import { toFailureLine } from "../output/failures.ts";
import { hashedName } from "../output/file_names.ts";
import { foldJournal, WRITE_INTERVAL_MS } from "../output/fold.ts";
import { Inventory } from "../output/inventory.ts";
import { addEntry, depositVideo, type Entry, type KeyedEntry } from "../output/journal.ts";
import { CONFLICTS_FOLDER, type Layout } from "../output/layout.ts";
import type { Lease } from "../output/lease.ts";
import { checkRecord, reconcile, toRow, videoBytesOf, type VideoRow } from "../output/video_row.ts";

// A long run folds its journal now and then, so that resuming after a kill has little to read.
// The share keeps the cost of rewriting the table linear in the rows.
const CHECKPOINT = { rows: 1000, share: 0.1, intervalMs: 60_000 };
const MAX_RACES = 3;

/** Saves a paid video that has no place in the table, and gives the error that says where it is. */
export async function setAside(
  store: Store,
  { rowId, mp4Bytes }: RolloutRecord,
): Promise<ConflictError> {
  const key = `${CONFLICTS_FOLDER}/${await hashedName(rowId)}-${
    (await sha256(mp4Bytes)).slice(0, 8)
  }.mp4`;
  await store.put(key, mp4Bytes);
  return new ConflictError(
    `Cannot save the row ${describe(rowId)}: it has another video already, which is kept. ` +
      `The new one is at ${describe(key)}. Set "overwrite" to replace saved rows`,
  );
}

/** Options for a {@linkcode StoreWriter}. */
export interface WriterOptions extends OpenOptions {
  /** Released when the writer closes. */
  readonly lease?: Lease;
}

/** An open destination on a {@linkcode Store}. */
export class StoreWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: SavedRows = {
    get: (rowId) => this.#inventory.get(rowId),
    hasFailed: (rowId) => this.#inventory.hasFailed(rowId),
  };

  readonly #store: Store;
  readonly #layout: Layout;
  readonly #options: WriterOptions;
  readonly #openedAt = Date.now();
  /** Our entries that have not been folded yet. */
  readonly #entries = new Map<string, Entry>();
  readonly #saving = new Map<string, Promise<void>>();
  #inventory!: Inventory;
  #checkpoint: Promise<void> | undefined;
  #foldedAt = 0;

  constructor(store: Store, layout: Layout, inventory: Inventory, options: WriterOptions) {
    this.#store = store;
    this.#layout = layout;
    this.#options = options;
    this.#use(inventory);
  }

  get leaseLost(): AbortSignal | undefined {
    return this.#options.lease?.lost;
  }

  #use(inventory: Inventory): void {
    this.#inventory = inventory;
    inventory.onAdopt = async (row) =>
      this.#note(await addEntry(this.#store, this.#layout, { row }));
  }

  async save(record: RolloutRecord): Promise<void> {
    checkRecord(record);
    // Two records for one row take turns, so that the second sees the first.
    const attempt = (): Promise<void> => this.#save(record);
    const saving = this.#saving.get(record.rowId)?.then(attempt, attempt) ?? attempt();
    this.#saving.set(record.rowId, saving);
    try {
      await saving;
    } finally {
      if (this.#saving.get(record.rowId) === saving) this.#saving.delete(record.rowId);
    }
  }

  async #save(record: RolloutRecord): Promise<void> {
    const { rowId, mp4Bytes } = record;
    for (let race = 0; race < MAX_RACES; race++) {
      const held = await this.#inventory.get(rowId);
      const verdict = held ? reconcile(held, record) : "replace";
      if (verdict === "keep") return;
      if (held && verdict === "conflict") {
        const video = await this.#store.get(held.fileName);
        if (!video || !equalBytes(video.bytes, mp4Bytes)) break;
      }
      const { fileName, replaces } = await this.#inventory.place(rowId);
      // Later than the row that it replaces, even if that one's clock was ahead.
      const row = toRow(
        record,
        fileName,
        new Date(Math.max(Date.now(), (held?.savedAtMs ?? 0) + 1)),
      );
      const added = await depositVideo(this.#store, this.#layout, {
        ...record,
        row,
        replaces: Boolean(replaces),
      });
      if (added) return this.#note(added);
      // Another writer has taken the name. Its entry tells for which row, and from which inputs.
      this.#use(await Inventory.read(this.#store, this.#layout));
    }
    throw await setAside(this.#store, record);
  }

  async fail(failure: FailedRow): Promise<void> {
    this.#note(await addEntry(this.#store, this.#layout, { failure: toFailureLine(failure) }));
  }

  #note([key, entry]: KeyedEntry): void {
    this.#entries.set(key, entry);
    if (entry.row) this.#inventory.add(entry.row);
    const isDue =
      this.#entries.size >= Math.max(CHECKPOINT.rows, CHECKPOINT.share * this.#inventory.size) &&
      Date.now() - Math.max(this.#openedAt, this.#foldedAt) >= CHECKPOINT.intervalMs;
    // If it fails, the entries are still there for the fold at the end.
    if (isDue) {
      this.#checkpoint ??= this.#fold().catch(() => {}).then(() => this.#checkpoint = undefined);
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#saving.values(), this.#checkpoint]);
    const { hasBacklog, findings, revisited } = this.#inventory;
    // Without the lease, what others have left in the journal is its holder's to fold.
    const hasChores = !this.leaseLost?.aborted &&
      (hasBacklog || findings.size + revisited.size > 0);
    try {
      const waitMs = this.#foldedAt + WRITE_INTERVAL_MS - Date.now();
      if (waitMs > 0) await sleep(waitMs);
      if (hasChores || this.#entries.size > 0) await this.#fold();
    } finally {
      await this.#options.lease?.release();
    }
  }

  async #fold(): Promise<void> {
    const options = { known: this.#entries, amend: (contents: Contents) => this.#amend(contents) };
    const { spentKeys, lost } = await foldJournal(this.#store, this.#layout, options)
      .finally(() => this.#foldedAt = Date.now());
    for (const key of spentKeys) this.#entries.delete(key);
    if (lost.length === 0) return;
    this.#options.onWarning?.(
      `Took ${count(lost.length, "row")} out of the table, since their videos are missing or ` +
        `cut short: ${describeSome(lost.map(({ row_id }) => row_id))}`,
    );
  }

  #amend({ rows, failures }: Contents): boolean {
    const { findings, revisited } = this.#inventory;
    for (const rowId of revisited) {
      if (Date.parse(failures.get(rowId)?.failed_at ?? "") < this.#openedAt) failures.delete(rowId);
    }
    const unchecked = [...findings.keys()].flatMap((rowId) => rows.get(rowId) ?? [])
      .filter((row) => videoBytesOf(row) === undefined);
    for (const row of unchecked) rows.set(row.row_id, withFindings(row, findings.get(row.row_id)));
    return unchecked.length > 0;
  }
}

/** Adds our cells to a row of the vendor's, whose source may have had columns of the same names. */
function withFindings(row: VideoRow, found: Row = {}): VideoRow {
  const clashes = Object.keys(found).filter((name) => (row[name] ?? null) !== null);
  return { ...withoutClashes(row, clashes), ...found } as VideoRow;
}
