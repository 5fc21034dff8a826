// The one path that saves a row. Folders, buckets, the Hub's spool and queue consumers all use it.
import { equalBytes, sha256 } from "../../src/base/bytes.ts";
import { ConflictError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { crc32 } from "../../src/media/deflate.ts";
import { decideOverwrite, toNewVideo, toSavedRow } from "../../src/rows/overwrite.ts";
import type { RolloutRecord } from "../../src/rows/sink.ts";
import { checkRecord } from "../../src/rows/sink_stream.ts";
import type { Store } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { hashedName } from "./file_names.ts";
import type { SavedVideo, VideoPlace } from "./inventory.ts";
import { addEntry, type RowEntry } from "./journal.ts";
import { CONFLICTS_FOLDER } from "./layout.ts";
import type { StoredReceipts } from "./receipts.ts";
import { recordedFileName, toRow, type VideoRow } from "./video_row.ts";

/** How one kind of writer finds the saved videos and names the new ones. */
export interface SaveTarget {
  /** Where the journal entry and the video are written. */
  readonly destination: Destination;
  /** The receipts, of which the row's own is removed once its video is written. */
  readonly receipts?: StoredReceipts;
  /** Looks up the video that a row has already. */
  find?(rowId: string): Promise<SavedVideo | undefined>;
  /** Reads that video. By default it is read from the destination. */
  read?(saved: SavedVideo, rowId: string): Promise<Uint8Array | undefined>;
  /** Chooses where a record's video goes, given what `find` has found. */
  place(record: RolloutRecord, saved?: SavedVideo): VideoPlace | Promise<VideoPlace>;
  /** Reads the destination again, after another writer has taken the chosen place. */
  refresh?(): Promise<void>;
}

const MAX_RACES = 3;

/**
 * Saves a record, and resolves to its journal entry, or to `undefined` if an equal video is saved
 * already. If the row has another video that must stay, the new one is kept among the conflicts and
 * this rejects with a `ConflictError`.
 */
export async function saveRow(
  record: RolloutRecord,
  target: SaveTarget,
): Promise<RowEntry | undefined> {
  checkRecord(record);
  const outcome = await writeSomewhere(record, target);
  const { digest } = toSavedRow({ ...record.madeFrom, ...record.metadata });
  await target.receipts?.remove(record.rowId, digest);
  if (outcome instanceof ConflictError) throw outcome;
  return outcome;
}

/** Writes a record as its row's video or among the conflicts, unless an equal video is saved. */
async function writeSomewhere(
  record: RolloutRecord,
  target: SaveTarget,
): Promise<RowEntry | ConflictError | undefined> {
  for (let race = 0; race < (target.refresh ? MAX_RACES : 1); race++) {
    if (race > 0) await target.refresh?.();
    const saved = await target.find?.(record.rowId);
    const decision = decideOverwrite(saved, toNewVideo(record));
    if (decision === "keep") return undefined;
    if (saved && decision === "conflict") {
      if (!await isSameVideo(record, saved, target)) break;
      // The video stays the same, and only its row is replaced.
      record = { ...record, overwrite: true };
    }
    const { fileName, replaces } = await target.place(record, saved);
    // The row must be newer than the one that it replaces, even if that writer's clock was ahead.
    const savedAt = new Date(Math.max(Date.now(), (saved?.savedAtMs ?? 0) + 1));
    const row = toRow(record, fileName, savedAt);
    const content = { row, replaces: replaces !== undefined };
    const entry = await writeRow(target.destination, record, content);
    if (entry) return entry;
  }
  return await saveConflict(target.destination.store, record);
}

/**
 * Stores a paid video that has no place in the table, and returns the error that says where it is.
 */
export async function saveConflict(
  store: Store,
  { rowId, mp4Bytes }: Pick<RolloutRecord, "rowId" | "mp4Bytes">,
): Promise<ConflictError> {
  const name = `${await hashedName(rowId)}-${(await sha256(mp4Bytes)).slice(0, 8)}.mp4`;
  const key = `${CONFLICTS_FOLDER}/${name}`;
  await store.put(key, mp4Bytes);
  return new ConflictError(
    `Cannot save the row ${describe(rowId)}: it has another video already, which is kept. ` +
      `The new one is at ${describe(key)}. Set "overwrite" to replace saved rows`,
  );
}

async function isSameVideo(
  { rowId, mp4Bytes }: RolloutRecord,
  saved: SavedVideo,
  { destination, read }: SaveTarget,
): Promise<boolean> {
  const video = (await destination.store.get(saved.fileName))?.bytes ?? await read?.(saved, rowId);
  return video !== undefined && equalBytes(video, mp4Bytes);
}

/**
 * Writes the journal entry first and the video last. An entry counts only once its video is there,
 * so a crash never leaves a video of unknown origin. It resolves to `undefined` if another writer
 * has put a different video under the same name.
 */
async function writeRow(
  destination: Destination,
  { mp4Bytes, recordedMp4Bytes }: RolloutRecord,
  { row, replaces }: { readonly row: VideoRow; readonly replaces: boolean },
): Promise<RowEntry | undefined> {
  const { store } = destination;
  const entry = await addEntry(destination, { row, videoCrc32: crc32(mp4Bytes), replaces });
  if (recordedMp4Bytes) await store.put(recordedFileName(row.file_name), recordedMp4Bytes);
  if (await store.put(row.file_name, mp4Bytes, replaces ? {} : { ifVersion: null })) return entry;

  // Equal bytes come from a replay of the same rollout, or from our own write being sent twice.
  const existing = await store.get(row.file_name);
  if (existing && equalBytes(existing.bytes, mp4Bytes)) return entry;
  // If the entry cannot be deleted, its checksum still shows that the video is another writer's.
  await store.delete([entry.key]).catch(() => {});
  return undefined;
}
