import { encodeText } from "../../../src/base/bytes.ts";
import { count } from "../../../src/base/text.ts";
import { backoffMs, retry, type Wait } from "../../../src/http/retry.ts";
import {
  decideOverwrite,
  type OverwriteDecision,
  toSavedRow,
} from "../../../src/rows/overwrite.ts";
import type { FailureLine } from "../../output/failures.ts";
import type { Findings } from "../../output/findings.ts";
import { contentsOf, HUB_LAYOUT, type HubContents } from "../../output/hub_contents.ts";
import { Inventory, type SavedVideo } from "../../output/inventory.ts";
import { CONFLICTS_FOLDER, FORMAT_KEY, FORMAT_MARK } from "../../output/layout.ts";
import { saveConflict } from "../../output/save_row.ts";
import { hasOurColumns, toShardRow } from "../../output/table_shards.ts";
import {
  describeLostRows,
  recordedFileName,
  savedAtMs,
  videoBytesOf,
  type VideoRow,
} from "../../output/video_row.ts";
import { HUB_RETRY } from "../../store/hub_connection.ts";
import { CARD_KEY } from "./card.ts";
import { CommitChanges } from "./commit_changes.ts";
import { type HubDataset, LargeCommitError } from "./hub_dataset.ts";
import { mayOverwrite, type Spool, type SpooledRow } from "./spool.ts";
import { FOLDER_ENTRIES, VideoFolders } from "./video_folders.ts";

/** The rows and failures for one commit. */
export interface Batch {
  /** The rows to add. Their ids are all different. */
  readonly items: readonly SpooledRow[];
  /** The cells that were measured from the videos of the vendor's rows, by row id. */
  readonly findings: Findings;
  /** Returns the new list of failures, given the list that the Hub has. */
  updateFailures(stored: readonly FailureLine[]): FailureLine[];
}

/** A dataset, and the spool where its videos wait for their commit. */
export interface HubDestination {
  readonly dataset: HubDataset;
  readonly spool: Spool;
  /** The card to add if the dataset has none. */
  readonly card: string;
  /** Ends a wait for the Hub's quota. */
  readonly waitSignal?: AbortSignal;
  readonly onWarning: (message: string) => void;
}

/** What the steps of one attempt at a commit share. */
interface Attempt extends Pick<HubDestination, "dataset" | "spool"> {
  /** What the dataset holds before the commit. */
  readonly contents: HubContents;
  readonly changes: CommitChanges;
  /** The warnings to report after the commit succeeds. */
  readonly warnings: string[];
}

const MAX_RACES = 30;

/** Applies the rule for overwriting to a spooled row and the video that the Hub has for it. */
export function decideForSpooled(
  item: SpooledRow,
  saved: SavedVideo | undefined,
): OverwriteDecision {
  const [video, spooledAtMs] = [toSavedRow(item.row), savedAtMs(item.row)];
  // The Hub already has this exact row, from a commit whose reply was lost.
  if (saved?.savedAtMs === spooledAtMs && saved.digest === video.digest) return "keep";
  const overwrite = mayOverwrite(item) && spooledAtMs > (saved?.savedAtMs ?? 0);
  return decideOverwrite(saved, { ...video, overwrite });
}

// A 403 may come from the signed URL of an upload, and the next attempt gets a new one.
function mayRetry(error: unknown): boolean {
  const { statusCode = null } = Object(error);
  return statusCode === null || statusCode >= 500 || [403, 408, 409, 412].includes(statusCode);
}

/**
 * Commits a batch, or its first part if it is too large, and removes those rows from the spool.
 * Resolves to those rows. Each attempt starts from the Hub's latest commit, because another run may
 * have committed, and a commit that reported failure may have succeeded.
 */
export async function publish(
  destination: HubDestination,
  batch: Batch,
): Promise<readonly SpooledRow[]> {
  const { dataset, waitSignal } = destination;
  let { items } = batch;
  let failedAttempts = 0;

  async function policy(error: unknown, attempt: number): Promise<Wait | undefined> {
    if (attempt >= MAX_RACES || error === waitSignal?.reason) return undefined;
    // A new commit shows that this attempt only lost a race, or that it succeeded after all.
    if (!await dataset.refresh()) {
      if (error instanceof LargeCommitError && items.length > 1) {
        items = items.slice(0, Math.ceil(items.length / 2));
      } else if (!mayRetry(error) || ++failedAttempts >= HUB_RETRY.maxAttempts) return undefined;
    }
    return { delayMs: backoffMs(HUB_RETRY, failedAttempts + 1) };
  }

  await dataset.refresh();
  await retry(() => commitBatch(destination, { ...batch, items }), policy);
  return items;
}

/** Makes one attempt at a commit, on top of the dataset's snapshot. */
async function commitBatch(destination: HubDestination, batch: Batch): Promise<void> {
  const { dataset, spool, card, onWarning } = destination;
  const contents = contentsOf(dataset.snapshot);
  const changes = new CommitChanges(dataset.store, dataset.snapshot);
  const attempt: Attempt = { dataset, spool, contents, changes, warnings: [] };
  const added = await addVideos(attempt, batch.items);
  const conflictKeys = await addConflicts(attempt);
  if (added.length + contents.lost.length > 0) await changeTable(attempt, added, batch);
  changes.setFailures(batch.updateFailures(changes.snapshot.failures));

  if (!changes.isEmpty) {
    const { files } = changes.snapshot;
    if (!files.has(CARD_KEY)) changes.put(CARD_KEY, encodeText(card));
    if (!files.has(FORMAT_KEY)) changes.put(FORMAT_KEY, encodeText(FORMAT_MARK));
    const title = added.length > 0 ? `Add ${count(added.length, "rollout")}` : "Update the lists";
    await dataset.commit(title, changes);
  }
  for (const warning of attempt.warnings) onWarning(warning);
  await spool.store.delete(conflictKeys);
  await spool.remove(batch.items);
}

/** Adds the videos that the Hub lacks. Resolves to their rows, with their file names on the Hub. */
async function addVideos(attempt: Attempt, items: readonly SpooledRow[]): Promise<VideoRow[]> {
  const { dataset, spool, contents, warnings } = attempt;
  const inventory = new Inventory({ store: dataset.store, layout: HUB_LAYOUT }, contents);
  const folders = new VideoFolders(dataset.snapshot.files.keys(), contents);
  const added: VideoRow[] = [];
  for (const item of items) {
    const { row_id: rowId, file_name: key } = item.row;
    if (!item.key) {
      // The video was adopted, so it is on the Hub already and only its row is new.
      if (!contents.rows.has(rowId) && contents.videos.has(key)) added.push(item.row);
      continue;
    }
    const saved = await inventory.get(rowId);
    const decision = decideForSpooled(item, saved);
    if (decision === "write") {
      added.push(await addVideo(attempt, item.row, saved?.fileName ?? await folders.claim(rowId)));
    } else if (decision === "conflict") {
      // If the video is missing, another run that shares the spool has already handled it.
      const mp4Bytes = (await spool.store.get(key))?.bytes;
      if (mp4Bytes) warnings.push((await saveConflict(spool.store, { rowId, mp4Bytes })).message);
    }
  }
  return added.map(toShardRow);
}

async function addVideo(attempt: Attempt, row: VideoRow, fileName: string): Promise<VideoRow> {
  const { spool, changes } = attempt;
  changes.putLazily(fileName, videoBytesOf(row) ?? 0, () => spool.read(row.file_name));
  if (!row.recorded_file_name) return { ...row, file_name: fileName };
  const [from, to] = [row.file_name, fileName].map(recordedFileName);
  changes.putLazily(to, (await spool.read(from)).length, () => spool.read(from));
  return { ...row, file_name: fileName, recorded_file_name: to };
}

/**
 * Adds as many conflicting videos as their folder on the Hub has room for, and resolves to their
 * keys. The rest stay in the spool.
 */
async function addConflicts({ spool, changes }: Attempt): Promise<string[]> {
  const onHub = [...changes.snapshot.files.keys()].filter((key) =>
    key.startsWith(CONFLICTS_FOLDER)
  );
  const files = (await spool.conflicts()).slice(0, Math.max(0, FOLDER_ENTRIES - onHub.length));
  for (const { key, size } of files) changes.putLazily(key, size, () => spool.read(key));
  return files.map(({ key }) => key);
}

/** Adds the new rows to the table, and removes rows that are replaced, repeated or lost. */
async function changeTable(attempt: Attempt, added: VideoRow[], batch: Batch): Promise<void> {
  const { contents, changes, warnings } = attempt;
  const addedIds = new Set(added.map(({ row_id }) => row_id));
  const lost = contents.lost.filter(({ row_id }) => !addedIds.has(row_id));
  if (lost.length > 0) warnings.push(describeLostRows(lost.map(({ row_id }) => row_id)));
  if (!changes.snapshot.shards.every(hasOurColumns)) {
    warnings.push("Added our columns to the vendor's shards, so that all have one schema");
  }
  await changes.changeTable(added, (row) => {
    if (addedIds.has(row.row_id) || contents.rows.get(row.row_id) !== row) return null;
    return videoBytesOf(row) === undefined
      ? batch.findings.get(row.row_id)?.measuredCells
      : undefined;
  });
}
