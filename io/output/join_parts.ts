// Once a table is split, `metadata.parquet` is a copy of all its parts in one file, for programs
// that read only that file.
import { concat } from "../../src/base/bytes.ts";
import { MIB } from "../../src/base/limits.ts";
import { toArray } from "../../src/base/streams.ts";
import { describe } from "../../src/base/text.ts";
import { inBlocks } from "../formats/byte_source.ts";
import { RangeReader } from "../store/range_reader.ts";
import type { Destination } from "./destination.ts";
import { canRewriteWhole } from "./parts_writer.ts";
import { tableChangedError } from "./single_file.ts";
import { StoredTable } from "./stored_table.ts";
import { type PartIndex, readIndex } from "./table_parts.ts";

const MAX_BYTES_IN_MEMORY = 16 * MIB;

/**
 * Brings the copy up to date, unless some parts are still to be converted. A copy that is too large
 * to write here is deleted, so that nobody takes it for the whole table.
 */
export async function joinParts(
  destination: Destination,
  onWarning?: (message: string) => void,
): Promise<void> {
  const { store, layout } = destination;
  const table = await StoredTable.open(destination);
  const { index, parts } = table;
  if (!index || parts.some(({ schema }) => schema !== index.schema)) return;

  const fitsMemory = parts.reduce((sum, { size }) => sum + size, 0) <= MAX_BYTES_IN_MEMORY;
  if (await isCurrent(destination, index)) return;
  if (!fitsMemory && !canRewriteWhole(store)) return await deleteCopy(destination, onWarning);

  const { joinParquet } = await import("../formats/parquet_join.ts");
  async function* readParts(): AsyncGenerator<Uint8Array> {
    for (const part of parts) yield await table.readBytes(part);
  }
  const readChunks = (): AsyncIterable<Uint8Array> => joinParquet(readParts(), index.label);
  if (fitsMemory) await store.put(layout.table, concat(await toArray(readChunks())));
  else await store.putChunks?.(layout.table, readChunks);
  // Another writer may have written a newer copy meanwhile, which this one has then replaced.
  const latest = await readIndex(destination);
  if (latest?.index.label !== index.label) throw tableChangedError(destination);
}

async function isCurrent({ store, layout }: Destination, { label }: PartIndex): Promise<boolean> {
  const file = await store.stat(layout.table);
  if (!file) return false;
  const { readLabel } = await import("../formats/parquet_join.ts");
  // A copy that cannot be read is written again.
  return await readLabel(inBlocks(new RangeReader(store, file))).catch(() => "") === label;
}

async function deleteCopy(
  { store, layout }: Destination,
  onWarning?: (message: string) => void,
): Promise<void> {
  if (!await store.stat(layout.table)) return;
  onWarning?.(
    `The table is too large for a Worker to write as one file, so ${describe(layout.table)} is ` +
      `removed. Read the parquet files in ${describe(layout.parts)}`,
  );
  await store.delete([layout.table]);
}
