import { groupBy } from "../../src/base/collections.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { retry, type RetryPolicy } from "../../src/http/retry.ts";
import { LostRaceError } from "../store/store.ts";
import { StoreContents } from "./contents.ts";
import { encodeFailures, type FailureLine } from "./failures.ts";
import { amendRow, type Findings, isOutdated } from "./findings.ts";
import { joinParts } from "./join_parts.ts";
import { isAbandoned, READS_AT_ONCE } from "./journal.ts";
import { PartsWriter } from "./parts_writer.ts";
import { tableChangedError, writeSingleFile } from "./single_file.ts";
import { describeLostRows, savedAtMs, sortedById, type VideoRow } from "./video_row.ts";

/** Options for {@linkcode updateTable}. */
export interface UpdateTableOptions {
  readonly findings?: Findings;
  /** Leaves the copy of a split table in one file as it is, which saves writing all of it. */
  readonly skipsJoin?: boolean;
  readonly onWarning?: (message: string) => void;
}

/** What one update has found so far. */
interface Update {
  readonly contents: StoreContents;
  readonly findings: Findings;
  readonly failures: Map<string, FailureLine>;
  /**
   * The keys of the journal entries that can be deleted once the table and failures are written.
   */
  readonly finishedEntries: string[];
  /** The ids of the rows whose videos are missing or cut short. */
  readonly lostIds: string[];
  rewrittenRows: number;
}

/** R2 accepts one write a second to each key. */
export const WRITE_INTERVAL_MS = 1000;
const MAX_ATTEMPTS = 30;

const RACE_POLICY: RetryPolicy = (error, attempt) =>
  error instanceof LostRaceError && attempt < MAX_ATTEMPTS
    ? { delayMs: WRITE_INTERVAL_MS * (1 + Math.random() * Math.min(attempt, 5)) }
    : undefined;

/** Runs a task on some contents, and on a later reading whenever another writer gets in its way. */
export function withContents<T>(
  contents: StoreContents,
  task: (contents: StoreContents) => Promise<T>,
): Promise<T> {
  let attempts = 0;
  return retry(async () => {
    if (attempts++ > 0) {
      contents = await StoreContents.read(contents.destination, { earlier: contents });
    }
    return await task(contents);
  }, RACE_POLICY);
}

/**
 * Moves the journal into the table and the list of failures. Any writer may do this at any time. Of
 * a split table, only the parts that change are read and written. Resolves to their number of rows.
 */
export async function updateTable(
  first: StoreContents,
  { findings = new Map(), skipsJoin, onWarning }: UpdateTableOptions = {},
): Promise<number> {
  const { destination } = first;
  const { contents, lostIds, rewrittenRows } = await withContents(first, async (contents) => {
    const failures = new Map(
      [...contents.failures].filter(([, line]) => !isOutdated(line, findings)),
    );
    const finishedEntries = contents.entries.flatMap(({ row, key }) => row ? [] : key);
    const update = { contents, findings, failures, finishedEntries, lostIds: [], rewrittenRows: 0 };
    await (contents.table.isSplit ? updateParts(update) : updateSingleFile(update));
    await writeFailures(update);
    // Some credentials may not delete, and entries that stay do no harm.
    await destination.store.delete(finishedEntries).catch(() => {});
    return update;
  });
  if (lostIds.length > 0) onWarning?.(describeLostRows(lostIds));
  if (contents.table.isSplit && !skipsJoin) {
    await retry(() => joinParts(destination, onWarning), RACE_POLICY);
  }
  return rewrittenRows;
}

/** Checks every row of a small table, and writes it if anything has changed. */
async function updateSingleFile(update: Update): Promise<void> {
  const { table, rowEntries, destination } = update.contents;
  const { columns, rows: stored } = await table.readRows(table.parts[0]);
  const rowIds = [...stored.map(({ row_id }) => row_id), ...rowEntries.keys()];
  const rows = await changeRows(update, stored, rowIds);
  if (!rows && table.version !== null) return;
  await writeSingleFile(destination, { columns, rows: rows ?? [] }, table.version);
}

/** Checks the rows of a split table that the journal or a finding is about. */
async function updateParts(update: Update): Promise<void> {
  const { contents: { table, entries }, findings } = update;
  const journalIds = entries.flatMap(({ row, failure }) => (row ?? failure)?.row_id ?? []);
  const rowIds = [...journalIds, ...findings.keys()].sort();
  const writer = new PartsWriter(table);
  for (const [part, partIds] of groupBy(rowIds, (rowId) => table.partOf(rowId))) {
    if (writer.isFull) break;
    const rows = await changeRows(update, (await table.readRows(part)).rows, partIds);
    if (rows) await writer.replace(part, rows);
  }
  await writer.commit();
}

/** Brings some ids among the stored rows up to date. Resolves to all the rows, if any changed. */
async function changeRows(
  update: Update,
  stored: readonly VideoRow[],
  rowIds: readonly string[],
): Promise<VideoRow[] | undefined> {
  const rows = new Map(stored.map((row) => [row.row_id, row]));
  let hasChanged = rows.size < stored.length;
  await mapPooled([...new Set(rowIds)].sort(), READS_AT_ONCE, async (rowId) => {
    const row = await changeRow(update, rowId, rows.get(rowId));
    hasChanged ||= row !== rows.get(rowId);
    if (row) rows.set(rowId, row);
    else rows.delete(rowId);
  });
  update.rewrittenRows += stored.length;
  return hasChanged ? sortedById(rows.values()) : undefined;
}

async function changeRow(
  { contents, findings, failures, finishedEntries, lostIds }: Update,
  rowId: string,
  stored: VideoRow | undefined,
): Promise<VideoRow | undefined> {
  const { row, completed } = await contents.verify(rowId, stored);
  for (const entry of contents.rowEntries.get(rowId) ?? []) {
    const isReplaced = savedAtMs(row) > savedAtMs(entry.row);
    if (completed.includes(entry) || isReplaced || isAbandoned(entry.key)) {
      finishedEntries.push(entry.key);
    }
  }
  if (savedAtMs(row) > Date.parse(failures.get(rowId)?.failed_at ?? "")) failures.delete(rowId);
  if (stored && !row) lostIds.push(rowId);
  return row && amendRow(row, findings.get(rowId));
}

async function writeFailures({ contents, failures }: Update): Promise<void> {
  const { destination, entries, failuresVersion: ifVersion } = contents;
  const { store, layout } = destination;
  const hasChanged = failures.size < contents.failures.size ||
    entries.some(({ failure }) => failure);
  if (!hasChanged || (failures.size === 0 && ifVersion === null)) return;
  const write = (): Promise<boolean> =>
    store.put(layout.failures, encodeFailures(failures.values()), { ifVersion });
  // Credentials that may not delete the file can still empty it.
  const remove = (): Promise<boolean> => store.delete([layout.failures]).then(() => true, write);
  if (!await (failures.size > 0 ? write() : remove())) throw tableChangedError(destination);
}
