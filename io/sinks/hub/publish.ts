import { sleep } from "../../../src/base/abort.ts";
import { encodeText } from "../../../src/base/bytes.ts";
import type { DreamError } from "../../../src/base/errors.ts";
import { backoffMs } from "../../../src/http/retry.ts";
import { toStorageError } from "../../../src/base/storage_error.ts";
import { count, describeSome } from "../../../src/base/text.ts";
import type { Contents } from "../../output/contents.ts";
import type { FailureLine } from "../../output/failures.ts";
import { type Held, Inventory } from "../../output/inventory.ts";
import { CONFLICTS_FOLDER, FORMAT_KEY, FORMAT_MARK } from "../../output/layout.ts";
import {
  reconcile,
  recordedFileName,
  savedAtMs,
  toSavedRow,
  videoBytesOf,
  type VideoRow,
} from "../../output/video_row.ts";
import { setAside } from "../store_writer.ts";
import type { Row } from "../../formats/cell.ts";
import { CARD_KEY } from "./card.ts";
import { HUB_RETRY } from "../../store/hub_connection.ts";
import { contentsOf, LAYOUT } from "../../output/hub_contents.ts";
import { Draft } from "./draft.ts";
import type { Repo } from "./repo.ts";
import { isOurs, toShardRow } from "../../output/table_shards.ts";
import { mayOverwrite, type Spool, type Waiting } from "./spool.ts";
import { FOLDER_ENTRIES, VideoFolders } from "./video_folders.ts";

/** What a run has to tell the Hub. */
export interface Batch {
  /** No two have one id. */
  readonly items: readonly Waiting[];
  /** What reading the videos of the vendor's rows has shown, by id. */
  readonly findings: ReadonlyMap<string, Row>;
  /** Brings the stored failures up to date. */
  failures(stored: readonly FailureLine[]): FailureLine[];
}

/** A dataset, and the spool that feeds it. */
export interface HubSite {
  readonly repo: Repo;
  readonly spool: Spool;
  /** For a dataset that has none. */
  readonly card: string;
  readonly signal?: AbortSignal;
  readonly onWarning: (message: string) => void;
}

const MAX_RACES = 30;

/** What to do with a spooled row, given the one that the Hub has. */
export function judge(item: Waiting, held: Held | undefined): ReturnType<typeof reconcile> {
  if (!held) return "replace";
  const { row } = item;
  // It is this very row, from a commit whose reply was lost.
  if (held.savedAtMs === savedAtMs(row) && held.digest === toSavedRow(row).digest) return "keep";
  const overwrite = mayOverwrite(item) && savedAtMs(row) > held.savedAtMs;
  return reconcile(held, {
    rowId: row.row_id,
    mp4Bytes: new Uint8Array(),
    metadata: row,
    overwrite,
  });
}

// A 403 may be from the signed URL of an upload, which the next try renews.
function mayPass({ statusCode }: DreamError): boolean {
  return statusCode === null || statusCode >= 500 || [403, 408, 409, 412].includes(statusCode);
}

/**
 * Makes one commit of a batch, and takes it out of the spool. Each try starts from what
 * the Hub has now, since another run may have committed, and a commit that failed may have landed.
 */
export async function publish(site: HubSite, batch: Batch): Promise<void> {
  const { repo, signal } = site;
  let failure: DreamError | undefined;
  for (let tries = 1, stalls = 0;; tries++) {
    const hasMoved = await repo.refresh();
    if (failure && !hasMoved && (!mayPass(failure) || ++stalls >= HUB_RETRY.maxAttempts)) {
      throw failure;
    }
    try {
      return await new Commit(site).make(batch);
    } catch (error) {
      if (signal?.aborted && error === signal.reason) throw error;
      failure = toStorageError("commit to the Hub", error);
      if (tries >= MAX_RACES) throw failure;
    }
    await sleep(backoffMs(HUB_RETRY, stalls + 1));
  }
}

/** One try at a commit, on top of the repo's snapshot. */
class Commit {
  readonly #site: HubSite;
  readonly #contents: Contents;
  readonly #draft: Draft;
  /** They are told only once they are true. */
  readonly #warnings: string[] = [];

  constructor(site: HubSite) {
    this.#site = site;
    this.#contents = contentsOf(site.repo.snapshot);
    this.#draft = new Draft(site.repo.store, site.repo.snapshot);
  }

  async make(batch: Batch): Promise<void> {
    const { repo, spool, card, onWarning } = this.#site;
    const draft = this.#draft;
    const added = await this.#addVideos(batch.items);
    const conflicts = await this.#addConflicts();
    if (added.length > 0 || this.#contents.lost.length > 0) await this.#list(added, batch.findings);
    const failures = batch.failures(draft.failures);
    draft.setFailures([...contentsOf({ ...draft, failures }).failures.values()]);

    if (!draft.isEmpty) {
      if (!draft.files.has(CARD_KEY)) draft.put(CARD_KEY, encodeText(card));
      if (!draft.files.has(FORMAT_KEY)) draft.put(FORMAT_KEY, encodeText(FORMAT_MARK));
      const title = added.length > 0 ? `Add ${count(added.length, "rollout")}` : "Update the lists";
      await repo.commit(title, draft);
    }
    this.#warnings.forEach((warning) => onWarning(warning));
    await spool.store.delete(conflicts);
    await spool.remove(batch.items);
  }

  /** Gives the rows that are new to the Hub, under the names that their videos get there. */
  async #addVideos(items: readonly Waiting[]): Promise<VideoRow[]> {
    const { repo, spool } = this.#site;
    const { rows, videos } = this.#contents;
    const inventory = new Inventory(repo.store, LAYOUT, this.#contents);
    const folders = new VideoFolders(repo.snapshot.files.keys(), this.#contents);
    const added: VideoRow[] = [];
    for (const item of items) {
      const { row_id: rowId, file_name: key } = item.row;
      if (!item.entry) {
        if (!rows.has(rowId) && videos.has(key)) added.push(item.row);
        continue;
      }
      const held = await inventory.get(rowId);
      const verdict = judge(item, held);
      if (verdict === "replace") {
        added.push(await this.#addVideo(item.row, held?.fileName ?? await folders.claim(rowId)));
      } else if (verdict === "conflict") {
        // If it is gone, another run that shares the spool has seen to it.
        const mp4Bytes = (await spool.store.get(key))?.bytes;
        const conflict = mp4Bytes && await setAside(spool.store, { rowId, mp4Bytes, metadata: {} });
        if (conflict) this.#warnings.push(conflict.message);
      }
    }
    return added.map(toShardRow);
  }

  async #addVideo(row: VideoRow, fileName: string): Promise<VideoRow> {
    const { spool } = this.#site;
    this.#draft.link(fileName, videoBytesOf(row) ?? 0, () => spool.read(row.file_name));
    if (!row.recorded_file_name) return { ...row, file_name: fileName };
    const [from, to] = [row.file_name, fileName].map(recordedFileName);
    this.#draft.link(to, (await spool.read(from)).length, () => spool.read(from));
    return { ...row, file_name: fileName, recorded_file_name: to };
  }

  /** Gives the keys of those that there is room for. The rest stay in the spool. */
  async #addConflicts(): Promise<string[]> {
    const { spool } = this.#site;
    const there = [...this.#draft.files.keys()].filter((key) => key.startsWith(CONFLICTS_FOLDER));
    const files = (await spool.conflicts()).slice(0, Math.max(0, FOLDER_ENTRIES - there.length));
    for (const { key, size } of files) this.#draft.link(key, size, () => spool.read(key));
    return files.map(({ key }) => key);
  }

  async #list(added: readonly VideoRow[], findings: Batch["findings"]): Promise<void> {
    const { rows, lost } = this.#contents;
    const addedIds = new Set(added.map(({ row_id }) => row_id));
    const goneIds = lost.map(({ row_id }) => row_id).filter((rowId) => !addedIds.has(rowId));
    if (goneIds.length > 0) {
      this.#warnings.push(
        `Took ${count(goneIds.length, "row")} out of the table, since their videos are missing ` +
          `or changed: ${describeSome(goneIds)}`,
      );
    }
    if (!this.#draft.shards.every(isOurs)) {
      this.#warnings.push("Added our columns to the vendor's shards, so that all have one schema");
    }
    await this.#draft.changeTable({
      added,
      amend(row): Row | null | undefined {
        if (addedIds.has(row.row_id) || rows.get(row.row_id) !== row) return null;
        return videoBytesOf(row) === undefined ? findings.get(row.row_id) : undefined;
      },
    });
  }
}
