// Progress is one small file per row, under a key that is never written twice. So it needs no
// appends, and any number of writers can share it.
import * as z from "zod/mini";
import type { RolloutRecord } from "../../src/rows/sink.ts";
import { encodeText, equalBytes, parseJson, randomHex } from "../../src/base/bytes.ts";
import { crc32 } from "../../src/media/deflate.ts";
import type { Store } from "../store/store.ts";
import { fromTaggedJson, toTaggedJson } from "../formats/cell.ts";
import { type FailureLine, failureLine } from "./failures.ts";
import type { Layout } from "./layout.ts";
import { isVideoRow, recordedFileName, type VideoRow } from "./video_row.ts";

/** A row that is being saved, or a failure. Neither field is set for an entry that is torn. */
export interface Entry {
  readonly row?: VideoRow;
  /** Tells its video from another of the same size. */
  readonly videoCrc32?: number;
  /** A file was in its video's place when it was written. */
  readonly replaces?: boolean;
  readonly failure?: FailureLine;
}

/** An entry with its key. */
export type KeyedEntry = readonly [key: string, entry: Entry];

const stored = z.object({
  row: z.optional(z.unknown()),
  video_crc32: z.optional(z.number()),
  replaces: z.optional(z.boolean()),
  failure: z.optional(failureLine),
});

/** Reads an entry. It never throws. */
export function decodeEntry(bytes: Uint8Array): Entry {
  try {
    const { row = null, video_crc32: videoCrc32, replaces, failure } = z.parse(
      stored,
      parseJson(bytes),
    );
    const cell = fromTaggedJson(row);
    return isVideoRow(cell) ? { row: cell, videoCrc32, replaces } : { failure };
  } catch {
    return {};
  }
}

/** When an entry was written, by its key. */
export function writtenAtMs(key: string): number {
  return Number(/(\d{13})-\w+\.json$/.exec(key)?.[1] ?? 0);
}

/** Adds an entry. */
export async function addEntry(store: Store, layout: Layout, entry: Entry): Promise<KeyedEntry> {
  const key = `${layout.journal}/${Date.now()}-${randomHex(16)}.json`;
  const { row, videoCrc32: video_crc32, replaces, failure } = entry;
  await store.put(
    key,
    encodeText(JSON.stringify({ row: row && toTaggedJson(row), video_crc32, replaces, failure })),
  );
  return [key, entry];
}

/** A video to save, and where. */
export interface Deposit extends Pick<RolloutRecord, "mp4Bytes" | "recordedMp4Bytes"> {
  readonly row: VideoRow;
  /** Whether a file of that name is there already, and is to go. */
  readonly replaces: boolean;
}

/**
 * Saves a row: its entry first, then its video. An entry counts only once its video is there, so
 * a crash between the two leaves no video of unknown origin. Gives `undefined` if another writer
 * has put a different video under that name.
 */
export async function depositVideo(
  store: Store,
  layout: Layout,
  { row, mp4Bytes, recordedMp4Bytes, replaces }: Deposit,
): Promise<KeyedEntry | undefined> {
  if (recordedMp4Bytes) await store.put(recordedFileName(row.file_name), recordedMp4Bytes);
  const added = await addEntry(store, layout, { row, videoCrc32: crc32(mp4Bytes), replaces });
  if (await store.put(row.file_name, mp4Bytes, replaces ? {} : { ifVersion: null })) return added;

  // The same bytes are a replay of the same rollout, or our own put that was sent twice.
  const existing = await store.get(row.file_name);
  if (existing && equalBytes(existing.bytes, mp4Bytes)) return added;
  // If it cannot be deleted, its checksum still shows that the video is not its own.
  await store.delete([added[0]]).catch(() => {});
  return undefined;
}
