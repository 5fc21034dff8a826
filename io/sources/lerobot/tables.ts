import { MIB } from "../../../src/base/limits.ts";
import { inMemory } from "../../formats/byte_source.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { RangeReader } from "../../store/range_reader.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";

/** A row of one of a dataset's parquet files. */
export type DatasetRow = Readonly<Record<string, unknown>>;

// A file up to this size is fetched in one request, and not a column at a time.
const SMALL_FILE_BYTES = 4 * MIB;

/** Opens one of a dataset's parquet files. */
export async function openDatasetTable(
  store: ReadableStore,
  file: StoredFile,
  signal?: AbortSignal,
): Promise<InputTable> {
  const { ParquetFile } = await import("../../formats/parquet_file.ts");
  const remote = new RangeReader(store, file);
  const isSmall = file.size <= SMALL_FILE_BYTES;
  const source = isSmall ? inMemory(file.key, await remote.read(0, file.size, signal)) : remote;
  return await ParquetFile.open(source, { signal });
}
