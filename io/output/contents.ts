import { parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { isContained, listAll, type ReadableStore, type StoredFile } from "../store/store.ts";
import type { Columns } from "../formats/column_type.ts";
import { decodeTable } from "../formats/table.ts";
import { Evidence, READS_AT_ONCE } from "./video_verifier.ts";
import { decodeFailures, type FailureLine } from "./failures.ts";
import { decodeEntry, type Entry, type KeyedEntry, writtenAtMs } from "./journal.ts";
import { FORMAT_KEY, FORMAT_VERSION, type Layout } from "./layout.ts";
import { isVideoRow, savedAtMs, type VideoRow } from "./video_row.ts";

/** What a destination holds: its table and its journal together, less what cannot be trusted. */
export interface Contents {
  /** The rows whose videos are there, by id. */
  readonly rows: Map<string, VideoRow>;
  readonly columns: Columns;
  /** The latest failure of each row that has not been saved since. */
  readonly failures: Map<string, FailureLine>;
  /** Every file in the folders of videos, listed in a row or not. */
  readonly videos: ReadonlyMap<string, StoredFile>;
  /** Rows of the table whose videos are missing or cut short. */
  readonly lost: readonly VideoRow[];
  /** Entries that can go once the rows and failures are written. */
  readonly spentKeys: readonly string[];
  /** Whether the stored table lacks something, or lists something that is lost. */
  readonly isTableStale: boolean;
  readonly tableVersion: string | null;
  readonly failuresVersion: string | null;
}

/** Options for {@linkcode readContents}. */
export interface ReadContentsOptions {
  readonly signal?: AbortSignal;
  /** Entries that need not be read again, by key. */
  readonly known?: ReadonlyMap<string, Entry>;
  /** Reads only these columns of the table, besides those that say what is trusted. */
  readonly columns?: readonly string[];
}

const TRUST_COLUMNS = ["row_id", "file_name", "video_bytes", "saved_at", "input_digest"];
// An entry with no video may be another writer's, about to be completed; but not after this long.
const ABANDONED_AFTER_MS = 24 * 60 * 60_000;

/** Whether the destination is marked with a version. Throws if it is a later release's. */
export async function checkFormat(store: ReadableStore, signal?: AbortSignal): Promise<boolean> {
  const found = await store.get(FORMAT_KEY, { signal });
  const { version } = Object(found && parseJson(found.bytes));
  if (!(version > FORMAT_VERSION)) return version === FORMAT_VERSION;
  throw new StorageError(
    `Cannot open ${describe(store.uri)}: expected format version ${FORMAT_VERSION} or older, ` +
      `found ${describe(version)}. Update @dream/engine`,
  );
}

/**
 * Reads a destination that others may be writing. The order matters: an entry is deleted only
 * after the table has it, and a video is there before any table lists it.
 */
export async function readContents(
  store: ReadableStore,
  layout: Layout,
  options: ReadContentsOptions = {},
): Promise<Contents> {
  const { signal } = options;
  const entries = await readJournal(store, layout, options);
  const [table, storedFailures] = await Promise.all([
    readTable(store, layout, options),
    store.get(layout.failures, { signal }),
  ]);
  const named = [...table.rows, ...entries.flatMap(([, { row }]) => row ?? [])];
  const videos = await listVideos(store, layout, named, signal);
  const evidence = new Evidence(store, videos, signal);
  const kept = await mapPooled(table.rows, READS_AT_ONCE, (row) => evidence.confirmRow(row));
  const rows = new Map(kept.flatMap((row) => row ? [[row.row_id, row]] : []));
  const failures = new Map(
    decodeFailures(storedFailures?.bytes ?? new Uint8Array()).map((line) => [line.row_id, line]),
  );
  let isTableStale = table.version === null || rows.size < table.rows.length ||
    kept.some((row, index) => row !== table.rows[index]);
  const complete = await evidence.confirmEntries(entries.map(([, entry]) => entry), rows);
  for (const [index, [, { row, failure }]] of entries.entries()) {
    if (failure) failures.set(failure.row_id, failure);
    if (!row || !complete[index]) continue;
    if (rows.has(row.row_id) && savedAtMs(rows.get(row.row_id)) >= savedAtMs(row)) continue;
    rows.set(row.row_id, row);
    isTableStale = true;
  }
  for (const [rowId, { failed_at }] of failures) {
    if (savedAtMs(rows.get(rowId)) > Date.parse(failed_at)) failures.delete(rowId);
  }

  const isSpent = ([key, { row }]: KeyedEntry, index: number): boolean =>
    !row || complete[index] || savedAtMs(rows.get(row.row_id)) > savedAtMs(row) ||
    Date.now() - writtenAtMs(key) > ABANDONED_AFTER_MS;
  return {
    rows,
    columns: table.columns,
    failures,
    videos,
    lost: table.rows.filter(({ row_id }) => !rows.has(row_id)),
    spentKeys: entries.filter(isSpent).map(([key]) => key),
    isTableStale,
    tableVersion: table.version,
    failuresVersion: storedFailures?.version ?? null,
  };
}

async function readJournal(
  store: ReadableStore,
  layout: Layout,
  { known, signal }: ReadContentsOptions,
): Promise<KeyedEntry[]> {
  const keys = (await listAll(store, layout.journal, { signal })).map(({ key }) => key).sort();
  return await mapPooled(keys, READS_AT_ONCE, async (key) => {
    const entry = known?.get(key) ??
      decodeEntry((await store.get(key, { signal }))?.bytes ?? new Uint8Array());
    return [key, entry] as const;
  });
}

async function readTable(
  store: ReadableStore,
  layout: Layout,
  { signal, columns: wanted }: ReadContentsOptions,
): Promise<{ rows: readonly VideoRow[]; columns: Columns; version: string | null }> {
  const found = await store.get(layout.table, { signal });
  if (!found) return { rows: [], columns: new Map(), version: null };
  try {
    const { rows, columns } = await decodeTable(
      found.bytes,
      wanted && [...TRUST_COLUMNS, ...wanted],
    );
    if (rows.every(isVideoRow)) return { rows, columns, version: found.version };
    throw new Error('it has rows with no "row_id" or no "file_name"');
  } catch (cause) {
    throw new StorageError(
      `Cannot read the table ${describe(`${store.uri}/${layout.table}`)}: ${messageOf(cause)}. ` +
        "Move it away, and the videos beside it will be listed in a new one",
      { cause },
    );
  }
}

/** Lists the folder of videos, and any other that an earlier run put videos in. */
async function listVideos(
  store: ReadableStore,
  layout: Layout,
  rows: readonly VideoRow[],
  signal: AbortSignal | undefined,
): Promise<Map<string, StoredFile>> {
  const folders = new Set([layout.videos]);
  for (const { file_name: key } of rows) {
    if (key.startsWith(`${layout.videos}/`) || !isContained(key)) continue;
    folders.add(key.includes("/") ? key.split("/")[0] : "");
  }
  const videos = new Map<string, StoredFile>();
  for (const folder of folders) {
    for await (const file of store.list(folder, { shallow: folder === "", signal })) {
      videos.set(file.key, file);
    }
  }
  return videos;
}

/** The videos that are listed by other tables at the top of a destination. */
export async function namesInOtherTables(
  store: ReadableStore,
  layout: Layout,
  signal?: AbortSignal,
): Promise<string[]> {
  const tables = (await listAll(store, "", { shallow: true, signal })).filter(({ key }) =>
    key.endsWith(".parquet") && key !== layout.table
  );
  const names = await mapPooled(tables, 1, ({ key }) =>
    // Any parquet file may lie there, and one that is no table of videos lists none.
    readTable(store, { ...layout, table: key }, { signal, columns: [] }).then(
      ({ rows }) => rows.map((row) => row.file_name),
      () => [],
    ));
  return names.flat();
}
