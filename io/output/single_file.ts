// A table in one file, `metadata.parquet`: a small table, or a large one that is not split yet.
import { MIB } from "../../src/base/limits.ts";
import { describe } from "../../src/base/text.ts";
import { type ByteSource, inBlocks, inMemory } from "../formats/byte_source.ts";
import { encodeTable, type Table, tableOf } from "../formats/table.ts";
import { RangeReader } from "../store/range_reader.ts";
import { LostRaceError, type StoredFile } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { describePart, type Part, rowsPerPart } from "./table_parts.ts";
import { openVideoTable, type VideoTableFile } from "./video_row.ts";

const MAX_BYTES_READ_WHOLE = 4 * MIB;
const DESCRIBED_COLUMNS = ["row_id", "file_name", "estimated_charge_usd", "emulated", "saved_at"];

/** Whether a single file has so many rows that it is split instead of being written again. */
export function isTooLarge(destination: Destination, rowCount: number): boolean {
  return rowCount > 2 * rowsPerPart(destination);
}

/** Opens the single file. A large one is read by range. */
export async function openSingleFile(
  { store }: Destination,
  file: StoredFile,
): Promise<VideoTableFile> {
  const name = `${store.uri}/${file.key}`;
  const found = file.size <= MAX_BYTES_READ_WHOLE ? await store.get(file.key) : undefined;
  const source: ByteSource = found
    ? inMemory(name, found.bytes)
    : { ...inBlocks(new RangeReader(store, file)), file: { ...file, key: name } };
  const advice = "Move it away, and the videos beside it will be listed in a new one";
  return await openVideoTable(source, advice);
}

/**
 * Describes the file as parts, without writing anything. A small file is one part, and so is a
 * large one whose ids are not in order.
 */
export async function describeSingleFile(
  destination: Destination,
  { file, table, signal }: {
    readonly file: StoredFile;
    readonly table: VideoTableFile;
    readonly signal?: AbortSignal;
  },
): Promise<Part[]> {
  const place = { key: file.key, size: file.size, schema: 0 };
  const describeWhole = async (): Promise<Part[]> => {
    const rows = await table.readRows({ only: DESCRIBED_COLUMNS });
    return [describePart(rows, { ...place, firstRow: 0 })];
  };
  if (!isTooLarge(destination, table.rowCount)) return await describeWhole();

  const parts: Part[] = [];
  const step = rowsPerPart(destination);
  let lastId = "";
  for (let start = 0; start < table.rowCount; start += step) {
    signal?.throwIfAborted();
    const rows = await table.readRows({ only: DESCRIBED_COLUMNS, start, end: start + step });
    const isInOrder = rows.every(({ row_id }, index) =>
      row_id > (rows[index - 1]?.row_id ?? lastId)
    );
    if (!isInOrder) return await describeWhole();
    parts.push(describePart(rows, { ...place, firstRow: start }));
    lastId = rows[rows.length - 1].row_id;
  }
  return parts;
}

/**
 * Keeps a copy of a table that another tool wrote, because we write fewer types than parquet has.
 */
export async function keepOriginal(
  { store, layout }: Destination,
  { columns }: Pick<Table, "columns">,
): Promise<void> {
  const original = columns.has("saved_at") ? undefined : await store.get(layout.table);
  if (!original) return;
  await store.put(`${layout.work}/original.parquet`, original.bytes, { ifVersion: null });
}

/** Writes the single file, unless it has changed since it had this version. */
export async function writeSingleFile(
  destination: Destination,
  { rows, columns }: Table,
  ifVersion: string | null,
): Promise<void> {
  const { store, layout } = destination;
  if (ifVersion !== null) await keepOriginal(destination, { columns });
  const bytes = await encodeTable(tableOf(rows, columns));
  if (!await store.put(layout.table, bytes, { ifVersion, durable: true })) {
    throw tableChangedError(destination);
  }
}

/** The error for a table that another writer has changed since it was read. */
export function tableChangedError({ store }: Destination): LostRaceError {
  return new LostRaceError(
    `Cannot use the table in ${describe(store.uri)}: other writers keep changing it. ` +
      "No row is lost: run it again to update the table",
  );
}
