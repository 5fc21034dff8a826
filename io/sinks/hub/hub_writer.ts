import type { FailedRow } from "../../../src/base/run_result.ts";
import type { RolloutRecord, SinkWriter } from "../../../src/rows/sink.ts";
import { equalBytes } from "../../../src/base/bytes.ts";
import { type DreamError, StorageError } from "../../../src/base/errors.ts";
import { toStorageError } from "../../../src/base/storage_error.ts";
import { Semaphore } from "../../../src/base/sync.ts";
import { count, describe } from "../../../src/base/text.ts";
import { type FailureLine, toFailureLine } from "../../output/failures.ts";
import type { Held, Inventory } from "../../output/inventory.ts";
import { checkRecord, reconcile } from "../../output/video_row.ts";
import { setAside } from "../store_writer.ts";
import { contentsOf } from "../../output/hub_contents.ts";
import { type HubSite, publish } from "./publish.ts";
import type { Waiting } from "./spool.ts";

/** What a {@linkcode HubWriter} starts from. */
export interface HubWriterOptions {
  /** The rows on the Hub and in the spool. */
  readonly inventory: Inventory;
  /** What earlier runs left in the spool. */
  readonly waiting: readonly Waiting[];
  readonly shardRows: number;
}

/** An open dataset. A row is safe once it is in the spool, and each full shard is one commit. */
export class HubWriter implements SinkWriter {
  readonly concurrency = 4;
  readonly saved: Inventory;

  readonly #site: HubSite;
  readonly #shardRows: number;
  readonly #openedAt = Date.now();
  readonly #failures = new Map<string, FailureLine>();
  /** Records take turns, so that the second of two for one row sees the first. */
  readonly #turns = new Semaphore(1);
  readonly #waiting: Set<Waiting>;
  #commits: Promise<void> | undefined;
  #isPaused = false;
  /** Why a commit failed, and the row whose save told of it. That row is in the spool all the same. */
  #setback: { readonly error: DreamError; toldTo?: string } | undefined;

  constructor(site: HubSite, { inventory, waiting, shardRows }: HubWriterOptions) {
    this.#site = site;
    this.#shardRows = shardRows;
    this.#waiting = new Set(waiting);
    this.saved = inventory;
    inventory.onAdopt = (row) => Promise.resolve(this.#enqueue({ row }));
  }

  /** Holds up saves, and with them the buying, until the commit that is under way has ended. */
  pause(): void {
    this.#isPaused = this.#commits !== undefined;
  }

  async save(record: RolloutRecord): Promise<void> {
    checkRecord(record);
    try {
      await this.#turns.run(() => this.#spool(record));
    } finally {
      this.#startCommits();
      while (this.#commits && this.#isBehind()) await this.#commits;
    }
    if (!this.#setback || this.#setback.toldTo !== undefined) return;
    this.#setback.toldTo = record.rowId;
    throw this.#setback.error;
  }

  fail(failure: FailedRow): Promise<void> {
    const { rowId } = failure;
    if (rowId !== this.#setback?.toldTo) this.#failures.set(rowId, toFailureLine(failure));
    return Promise.resolve();
  }

  async close(): Promise<void> {
    await this.#turns.run(() => Promise.resolve());
    while (this.#commits) await this.#commits;
    try {
      do await this.#commit(); while (this.#waiting.size > 0);
    } catch (cause) {
      const error = this.#explain(cause);
      // An aborted run rejects with its signal's reason, which would hide this.
      if (this.#site.signal?.aborted) this.#site.onWarning(error.message);
      throw error;
    }
  }

  async #spool(record: RolloutRecord): Promise<void> {
    const { spool } = this.#site;
    const held = await this.saved.get(record.rowId);
    const verdict = held ? reconcile(held, record) : "replace";
    if (verdict === "keep") return;
    if (held && verdict === "conflict") {
      if (!await this.#hasVideo(held, record)) throw await setAside(spool.store, record);
      record = { ...record, overwrite: true };
    }
    // Later than the row that it replaces, even if that one's clock was ahead.
    const savedAt = new Date(Math.max(Date.now(), (held?.savedAtMs ?? 0) + 1));
    this.#enqueue(await spool.add(record, savedAt));
  }

  async #hasVideo({ fileName }: Held, { rowId, mp4Bytes }: RolloutRecord): Promise<boolean> {
    const { repo, spool } = this.#site;
    const video = await spool.store.get(fileName) ??
      await repo.store.get(contentsOf(repo.snapshot).rows.get(rowId)?.file_name ?? fileName);
    return video !== undefined && equalBytes(video.bytes, mp4Bytes);
  }

  #enqueue(item: Waiting): void {
    this.#waiting.add(item);
    this.saved.add(item.row);
  }

  #isDue(): boolean {
    return this.#waiting.size >= this.#shardRows || this.#site.spool.isFull;
  }

  /** With a disk, the next shard fills while this one is uploaded, but no more than that. */
  #isBehind(): boolean {
    return this.#isPaused || !this.#site.spool.isLasting ||
      this.#waiting.size >= 2 * this.#shardRows;
  }

  #startCommits(): void {
    if (this.#commits || this.#setback || !this.#isDue()) return;
    this.#commits = this.#commit()
      .catch((cause) => void (this.#setback = { error: this.#explain(cause) }))
      .then(() => {
        this.#commits = undefined;
        this.#isPaused = false;
        if (this.#waiting.size > 0) this.#startCommits();
      });
  }

  async #commit(): Promise<void> {
    const byId = new Map<string, Waiting>();
    for (const item of this.#waiting) {
      if (byId.size < this.#shardRows && !byId.has(item.row.row_id)) {
        byId.set(item.row.row_id, item);
      }
    }
    const items = [...byId.values()];
    const { findings, revisited } = this.saved;
    const isOver = ({ row_id, failed_at }: FailureLine): boolean =>
      this.#failures.has(row_id) ||
      (revisited.has(row_id) && Date.parse(failed_at) < this.#openedAt);
    await publish(this.#site, {
      items,
      findings,
      failures: (stored) => [...stored.filter((line) => !isOver(line)), ...this.#failures.values()],
    });
    for (const item of items) this.#waiting.delete(item);
  }

  #explain(cause: unknown): DreamError {
    const { spool } = this.#site;
    const error = toStorageError("commit to the Hub", cause);
    if (this.#waiting.size === 0) return error;
    const rows = count(this.#waiting.size, "row");
    const outlook = spool.isLasting
      ? `The spool at ${describe(spool.store.uri)} keeps ${rows}, which the next run will commit`
      : `There is no disk to keep ${rows} on, so the next run will ask the engine for them again`;
    const { statusCode, requestId } = error;
    return new StorageError(`${error.message}. ${outlook}`, { statusCode, requestId });
  }
}
