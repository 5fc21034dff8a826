// The journal records each row as one small file, under a key that is never written twice. So it
// needs no appends, and any number of writers can share it.
import * as z from "zod/mini";
import { encodeText, parseJson, randomHex } from "../../src/base/bytes.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { fromTaggedJson, toTaggedJson } from "../formats/cell.ts";
import { listAll } from "../store/store.ts";
import type { Destination, ReadableDestination } from "./destination.ts";
import { type FailureLine, failureLineSchema } from "./failures.ts";
import { isVideoRow, type VideoRow } from "./video_row.ts";

/** What an entry holds: a row that is being saved, or a failure. A damaged entry holds neither. */
export interface EntryContent {
  readonly row?: VideoRow;
  /**
   * The checksum of the row's video, which distinguishes it from another video of the same size.
   */
  readonly videoCrc32?: number;
  /** Another file had the video's name when the entry was written. */
  readonly replaces?: boolean;
  readonly failure?: FailureLine;
}

/** An entry of the journal, with the key of its file. */
export interface Entry extends EntryContent {
  readonly key: string;
}

/** An entry that holds a row. */
export type RowEntry = Entry & { readonly row: VideoRow };

/** How many files of a destination are read at a time. */
export const READS_AT_ONCE = 16;

const ABANDONED_AFTER_MS = 24 * 60 * 60_000;

const entrySchema = z.object({
  row: z.optional(z.unknown()),
  video_crc32: z.optional(z.number()),
  replaces: z.optional(z.boolean()),
  failure: z.optional(failureLineSchema),
});

/** Whether an entry holds a row. */
export function isRowEntry(entry: Entry): entry is RowEntry {
  return entry.row !== undefined;
}

/** Decodes the file of an entry. It never throws. */
export function decodeEntry(bytes: Uint8Array): EntryContent {
  try {
    const { row = null, video_crc32, replaces, failure } = z.parse(entrySchema, parseJson(bytes));
    const cell = fromTaggedJson(row);
    return isVideoRow(cell) ? { row: cell, videoCrc32: video_crc32, replaces } : { failure };
  } catch {
    return {};
  }
}

/** Adds an entry to the journal. */
export async function addEntry<T extends EntryContent>(
  { store, layout }: Destination,
  content: T,
): Promise<T & Entry> {
  const key = `${layout.journal}/${Date.now()}-${randomHex(16)}.json`;
  const { row, videoCrc32: video_crc32, replaces, failure } = content;
  const json = JSON.stringify({ row: row && toTaggedJson(row), video_crc32, replaces, failure });
  await store.put(key, encodeText(json));
  return { ...content, key };
}

/** Reads every entry, oldest first. The `known` entries are not read again. */
export async function readJournal(
  { store, layout }: ReadableDestination,
  { known, signal }: { readonly known?: ReadonlyMap<string, Entry>; readonly signal?: AbortSignal },
): Promise<Entry[]> {
  const files = await listAll(store, layout.journal, { signal });
  return await mapPooled(files, READS_AT_ONCE, async ({ key }) =>
    known?.get(key) ??
      { ...decodeEntry((await store.get(key, { signal }))?.bytes ?? new Uint8Array()), key });
}

/** Whether an entry is so old that no writer can still be saving its video. */
export function isAbandoned(key: string): boolean {
  const writtenAtMs = Number(/(\d{13})-\w+\.json$/.exec(key)?.[1] ?? 0);
  return Date.now() - writtenAtMs > ABANDONED_AFTER_MS;
}
