import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { describe } from "../../../src/base/text.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { decodeTextTable, isTextTable } from "../../formats/text_table.ts";
import { RangeReader } from "../../store/range_reader.ts";
import { type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";
import { adviseOnUnreadFormat } from "./unread_formats.ts";

/** Options for {@linkcode openTables}. */
export interface OpenTablesOptions {
  /** The columns that will be looked for. They tell a CSV file's header from a title above it. */
  readonly expectedColumns?: readonly string[];
  readonly signal?: AbortSignal;
}

const FOOTERS_AT_ONCE = 6;

/** Opens tables of any format. Of a parquet file, only the footer is read. */
export async function openTables(
  store: ReadableStore,
  files: readonly StoredFile[],
  { expectedColumns, signal }: OpenTablesOptions = {},
): Promise<InputTable[]> {
  const { createGroupCache, ParquetFile } = await import("../../formats/parquet_file.ts");
  const cache = createGroupCache();
  return await mapPooled(files, FOOTERS_AT_ONCE, async (file): Promise<InputTable> => {
    const advice = adviseOnUnreadFormat([file.key]);
    if (advice) throw new InputValidationError(`Cannot read ${describe(file.key)}. ${advice}`);
    if (!isTextTable(file.key)) {
      return await ParquetFile.open(new RangeReader(store, file), { cache, signal });
    }
    const bytes = await readListed(store, file, { maxBytes: LIMITS.parquetChunkBytes, signal });
    return await decodeTextTable(file, bytes, expectedColumns);
  });
}
