import { encodeText } from "../../../src/base/bytes.ts";
import { count } from "../../../src/base/text.ts";
import { backoffMs, retry, type RetryPolicy } from "../../../src/http/retry.ts";
import {
  decideOverwrite,
  type OverwriteDecision,
  toSavedRow,
} from "../../../src/rows/overwrite.ts";
import type { Row } from "../../formats/cell.ts";
import type { Contents } from "../../output/contents.ts";
import type { FailureLine } from "../../output/failures.ts";
import { contentsOf, HUB_LAYOUT } from "../../output/hub_contents.ts";
import { Inventory, type SavedVideo } from "../../output/inventory.ts";
import { CONFLICTS_FOLDER, FORMAT_KEY, FORMAT_MARK } from "../../output/layout.ts";
import { saveConflict } from "../../output/save_row.ts";
import { isOurs, toShardRow } from "../../output/table_shards.ts";
import {
  describeLostRows,
  recordedFileName,
  savedAtMs,
  videoBytesOf,
  type VideoRow,
} from "../../output/video_row.ts";
import { HUB_RETRY } from "../../store/hub_connection.ts";
import { CARD_KEY } from "./card.ts";
import { Draft } from "./draft.ts";
import type { Repo } from "./repo.ts";
import { mayOverwrite, type Spool, type SpooledRow } from "./spool.ts";
import { FOLDER_ENTRIES, VideoFolders } from "./video_folders.ts";

/** What a run has to tell the Hub. */
export interface Batch {
  /** No two have one id. */
  readonly items: readonly SpooledRow[];
  /** What reading the videos of the vendor's rows has shown, by id. */
  readonly measuredCells: ReadonlyMap<string, Row>;
  /** Brings the stored failures up to date. */
  failures(stored: readonly FailureLine[]): FailureLine[];
}

/** A dataset, and the spool that feeds it. */
export interface HubDestination {
  readonly repo: Repo;
  readonly spool: Spool;
  /** For a dataset that has none. */
  readonly card: string;
  /** Ends a wait for the Hub's quota. */
  readonly waitSignal?: AbortSignal;
  readonly onWarning: (message: string) => void;
}

const MAX_RACES = 30;

/** Applies the rule for overwriting to a spooled row and the video that the Hub has for it. */
export function decideForSpooled(
  item: SpooledRow,
  saved: SavedVideo | undefined,
): OverwriteDecision {
  const [video, spooledAtMs] = [toSavedRow(item.row), savedAtMs(item.row)];
  // The Hub has this very row, from a commit whose reply was lost.
  if (saved?.savedAtMs === spooledAtMs && saved.digest === video.digest) return "keep";
  const overwrite = mayOverwrite(item) && spooledAtMs > (saved?.savedAtMs ?? 0);
  return decideOverwrite(saved, { ...video, overwrite });
}

// A 403 may come from the signed URL of an upload, and the next attempt gets a new one.
function isTransient(error: unknown): boolean {
  const { statusCode = null } = Object(error);
  return statusCode === null || statusCode >= 500 || [403, 408, 409, 412].includes(statusCode);
}

/**
 * Makes one commit of a batch, and removes the batch from the spool. Each attempt starts from what
 * the Hub has now, because another run may have committed, and a commit that failed may have landed.
 */
export async function publish(destination: HubDestination, batch: Batch): Promise<void> {
  const { repo, waitSignal } = destination;
  let hasMoved = false;
  let stalls = 0;

  async function commit(): Promise<void> {
    try {
      await repo.refresh();
      await new Commit(destination).make(batch);
    } catch (error) {
      hasMoved = error !== waitSignal?.reason && await repo.refresh().catch(() => false);
      throw error;
    }
  }

  // If the dataset has a new commit, we lost a race or our own commit landed. That is not a stall.
  const policy: RetryPolicy = (error, attempt) => {
    const isStuck = !hasMoved && (!isTransient(error) || ++stalls >= HUB_RETRY.maxAttempts);
    if (isStuck || attempt >= MAX_RACES || error === waitSignal?.reason) return undefined;
    return { delayMs: backoffMs(HUB_RETRY, stalls + 1) };
  };
  await retry(commit, policy);
}

/** One try at a commit, on top of the repo's snapshot. */
class Commit {
  readonly #destination: HubDestination;
  readonly #contents: Contents;
  readonly #draft: Draft;
  /** The warnings to report after the commit succeeds. */
  readonly #warnings: string[] = [];

  constructor(destination: HubDestination) {
    this.#destination = destination;
    this.#contents = contentsOf(destination.repo.snapshot);
    this.#draft = new Draft(destination.repo.store, destination.repo.snapshot);
  }

  async make(batch: Batch): Promise<void> {
    const { repo, spool, card, onWarning } = this.#destination;
    const draft = this.#draft;
    const added = await this.#addVideos(batch.items);
    const conflicts = await this.#addConflicts();
    if (added.length > 0 || this.#contents.lost.length > 0) {
      await this.#updateTable(added, batch.measuredCells);
    }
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
  async #addVideos(items: readonly SpooledRow[]): Promise<VideoRow[]> {
    const { repo, spool } = this.#destination;
    const { rows, videos } = this.#contents;
    const inventory = new Inventory({ store: repo.store, layout: HUB_LAYOUT }, this.#contents);
    const folders = new VideoFolders(repo.snapshot.files.keys(), this.#contents);
    const added: VideoRow[] = [];
    for (const item of items) {
      const { row_id: rowId, file_name: key } = item.row;
      if (!item.key) {
        if (!rows.has(rowId) && videos.has(key)) added.push(item.row);
        continue;
      }
      const saved = await inventory.get(rowId);
      const decision = decideForSpooled(item, saved);
      if (decision === "write") {
        added.push(await this.#addVideo(item.row, saved?.fileName ?? await folders.claim(rowId)));
      } else if (decision === "conflict") {
        // If it is gone, another run that shares the spool has seen to it.
        const mp4Bytes = (await spool.store.get(key))?.bytes;
        const conflict = mp4Bytes && await saveConflict(spool.store, { rowId, mp4Bytes });
        if (conflict) this.#warnings.push(conflict.message);
      }
    }
    return added.map(toShardRow);
  }

  async #addVideo(row: VideoRow, fileName: string): Promise<VideoRow> {
    const { spool } = this.#destination;
    this.#draft.link(fileName, videoBytesOf(row) ?? 0, () => spool.read(row.file_name));
    if (!row.recorded_file_name) return { ...row, file_name: fileName };
    const [from, to] = [row.file_name, fileName].map(recordedFileName);
    this.#draft.link(to, (await spool.read(from)).length, () => spool.read(from));
    return { ...row, file_name: fileName, recorded_file_name: to };
  }

  /** Gives the keys of those that there is room for. The rest stay in the spool. */
  async #addConflicts(): Promise<string[]> {
    const { spool } = this.#destination;
    const there = [...this.#draft.files.keys()].filter((key) => key.startsWith(CONFLICTS_FOLDER));
    const files = (await spool.conflicts()).slice(0, Math.max(0, FOLDER_ENTRIES - there.length));
    for (const { key, size } of files) this.#draft.link(key, size, () => spool.read(key));
    return files.map(({ key }) => key);
  }

  async #updateTable(
    added: readonly VideoRow[],
    measuredCells: Batch["measuredCells"],
  ): Promise<void> {
    const { rows, lost } = this.#contents;
    const addedIds = new Set(added.map(({ row_id }) => row_id));
    const gone = lost.filter(({ row_id }) => !addedIds.has(row_id));
    if (gone.length > 0) this.#warnings.push(describeLostRows(gone));
    if (!this.#draft.shards.every(isOurs)) {
      this.#warnings.push("Added our columns to the vendor's shards, so that all have one schema");
    }
    await this.#draft.changeTable({
      added,
      amend(row): Row | null | undefined {
        if (addedIds.has(row.row_id) || rows.get(row.row_id) !== row) return null;
        return videoBytesOf(row) === undefined ? measuredCells.get(row.row_id) : undefined;
      },
    });
  }
}
