import { mapPooled } from "../../src/base/sync.ts";
import { inMemory } from "../formats/byte_source.ts";
import type { Columns } from "../formats/column_type.ts";
import { listFolders, type ReadableStore, type StoredFile, topFoldersOf } from "../store/store.ts";
import type { ReadableDestination } from "./destination.ts";
import { currentFailures, decodeFailures, type FailureLine } from "./failures.ts";
import { type Entry, isAbandoned, readJournal, READS_AT_ONCE } from "./journal.ts";
import { decodeVideoTable, savedAtMs, type VideoRow, type VideoTable } from "./video_row.ts";
import { VideoVerifier } from "./video_verifier.ts";

/** What a destination holds: its table and its journal together, checked against its videos. */
export interface Contents {
  /** The rows whose videos are there, by id. */
  readonly rows: Map<string, VideoRow>;
  readonly columns: Columns;
  /** The latest failure of each row that has not been saved since. */
  readonly failures: Map<string, FailureLine>;
  /** Every file in the folders of videos, whether or not a row names it. */
  readonly videos: ReadonlyMap<string, StoredFile>;
  /** The rows of the table whose videos are missing or cut short. */
  readonly lost: readonly VideoRow[];
}

/** The contents of a folder or a bucket, with what is needed to bring its table up to date. */
export interface StoreContents extends Contents {
  /**
   * The keys of the journal entries that can be deleted once the table and failures are written.
   */
  readonly finishedEntries: readonly string[];
  /** Whether the stored table lacks a row, or lists one that has changed or is lost. */
  readonly isTableStale: boolean;
  readonly tableVersion: string | null;
  readonly failuresVersion: string | null;
}

/** Options for {@linkcode readContents}. */
export interface ReadContentsOptions {
  readonly signal?: AbortSignal;
  /** The journal entries that need not be read again, by key. */
  readonly known?: ReadonlyMap<string, Entry>;
  /** Reads only these columns of the table, and the columns that are needed to check videos. */
  readonly columns?: readonly string[];
}

const CHECKED_COLUMNS = ["row_id", "file_name", "video_bytes", "saved_at", "input_digest"];

/**
 * Reads a destination that others may be writing. It reads the journal, then the table, then the
 * list of videos. That order misses no row, because an entry is deleted only after the table has
 * its row, and the table lists a video only after the video is written.
 */
export async function readContents(
  destination: ReadableDestination,
  options: ReadContentsOptions = {},
): Promise<StoreContents> {
  const { store, layout } = destination;
  const { signal } = options;
  const entries = await readJournal(destination, options);
  const [table, failuresFile] = await Promise.all([
    readTable(store, layout.table, options),
    store.get(layout.failures, { signal }),
  ]);
  const named = [...table.rows, ...entries.flatMap(({ row }) => row ?? [])];
  const videos = await listVideos(destination, named, signal);

  const verifier = new VideoVerifier(store, videos, signal);
  const verified = await mapPooled(table.rows, READS_AT_ONCE, (row) => verifier.verifyRow(row));
  const rows = new Map(verified.flatMap((row) => row ? [[row.row_id, row]] : []));
  const hasChanged = rows.size < table.rows.length ||
    verified.some((row, index) => row !== table.rows[index]);
  const completed = await verifier.findCompleted(entries, rows);
  const hasGrown = addNewerRows(rows, completed);

  const isFinished = (entry: Entry): boolean =>
    !entry.row || completed.has(entry) || isAbandoned(entry.key) ||
    savedAtMs(rows.get(entry.row.row_id)) > savedAtMs(entry.row);
  const failureLines = [
    ...failuresFile ? decodeFailures(failuresFile.bytes) : [],
    ...entries.flatMap(({ failure }) => failure ?? []),
  ];
  return {
    rows,
    columns: table.columns,
    failures: currentFailures(failureLines, rows),
    videos,
    lost: table.rows.filter(({ row_id }) => !rows.has(row_id)),
    finishedEntries: entries.filter(isFinished).map(({ key }) => key),
    isTableStale: table.version === null || hasChanged || hasGrown,
    tableVersion: table.version,
    failuresVersion: failuresFile?.version ?? null,
  };
}

/** Adds the row of each entry, unless a newer row has its id. Returns whether any was added. */
function addNewerRows(rows: Map<string, VideoRow>, entries: Iterable<Entry>): boolean {
  let hasAdded = false;
  for (const { row } of entries) {
    if (!row) continue;
    const current = rows.get(row.row_id);
    if (current && savedAtMs(current) >= savedAtMs(row)) continue;
    rows.set(row.row_id, row);
    hasAdded = true;
  }
  return hasAdded;
}

async function readTable(
  store: ReadableStore,
  key: string,
  { signal, columns }: ReadContentsOptions,
): Promise<VideoTable & { version: string | null }> {
  const found = await store.get(key, { signal });
  if (!found) return { rows: [], columns: new Map(), version: null };
  const table = await decodeVideoTable(inMemory(`${store.uri}/${key}`, found.bytes), {
    columns: columns && [...CHECKED_COLUMNS, ...columns],
    advice: "Move it away, and the videos beside it will be listed in a new one",
  });
  return { ...table, version: found.version };
}

/** Lists the folder of videos, and any other folder that an earlier run put videos in. */
function listVideos(
  { store, layout }: ReadableDestination,
  rows: readonly VideoRow[],
  signal: AbortSignal | undefined,
): Promise<Map<string, StoredFile>> {
  const elsewhere = rows.map((row) => row.file_name)
    .filter((key) => !key.startsWith(`${layout.videos}/`));
  return listFolders(store, [layout.videos, ...topFoldersOf(elsewhere)], { signal });
}

/** The names of the videos that other tables at the top of a destination list. */
export async function namesInOtherTables(
  { store, layout }: ReadableDestination,
  signal?: AbortSignal,
): Promise<string[]> {
  const names: string[][] = [];
  for await (const { key } of store.list("", { shallow: true, signal })) {
    if (!key.endsWith(".parquet") || key === layout.table) continue;
    // Any parquet file may be there. A file that is not a table of videos is ignored.
    const table = await readTable(store, key, { signal, columns: [] }).catch(() => undefined);
    names.push(table?.rows.map((row) => row.file_name) ?? []);
  }
  return names.flat();
}
