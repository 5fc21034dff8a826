// Lists the rows of some tables. It reads their footers, ids and file paths, but no media.
import { is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { ListedRow, ListOptions } from "../../../src/rows/source.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { decodeTextTable } from "../../formats/text_table.ts";
import { RangeReader } from "../../store/range_reader.ts";
import { isContained, type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";
import { type TableOrigin, TableRow } from "./table_row.ts";

/**
 * The columns of a table that make a row. The other columns become the row's metadata, unless they
 * hold media or are very large.
 */
export interface FieldOptions {
  /**
   * The column of frames. A cell is an `Image`, the bytes of a PNG or JPEG, pixels, or the path of
   * a file in the dataset.
   */
  readonly frameField: string;
  /** The column of actions. A cell is nested lists of numbers, or a `.npy`'s bytes or path. */
  readonly actionsField: string;
  /**
   * The column of ids. By default rows are numbered from `row_00000000`, so inserting a row changes
   * the ids of the rows after it.
   */
  readonly idField?: string;
}

/** The rules for {@linkcode FieldOptions}. */
export const FIELD_RULES = {
  frameField: is.required({ ...is.text, expected: "the name of the column of frames" }),
  actionsField: is.required({ ...is.text, expected: "the name of the column of actions" }),
  idField: is.text,
} as const;

/** Some tables, and the files that their cells may name. */
export interface TableDataset extends Pick<TableOrigin, "store" | "findFile"> {
  readonly tables: readonly InputTable[];
}

const FOOTERS_AT_ONCE = 6;
const TABLES_AT_ONCE = 4;
// A listing is held in memory, and a damaged footer can claim any number of rows.
const MAX_ROWS = 10_000_000;
const COLUMNS_SHOWN = 50;

/** Returns the key of a path in a folder, or `undefined` if the path leads out of the folder. */
export function keyWithin(folder: string, path: string): string | undefined {
  const relative = path.replaceAll("\\", "/").replace(/^(\.\/)+/, "");
  return isContained(relative) ? [folder, relative].filter(Boolean).join("/") : undefined;
}

/** Finds a field's column. In a folder dataset, the field `x` may be stored as `x_file_name`. */
function columnFor({ file, columns }: InputTable, option: string, field: string): string {
  const names = [field, `${field}_file_name`, ...field === "image" ? ["file_name"] : []];
  const column = names.find((name) => columns.includes(name));
  if (column !== undefined) return column;
  throw new InputValidationError(
    `Cannot find the column ${describe(field)} in ${describe(file.key)}. ` +
      `Set "${option}" to one of ${describeSome(columns, COLUMNS_SHOWN)}`,
  );
}

/** Lists the rows of a dataset, table after table. */
export async function listTableRows(
  dataset: TableDataset,
  fields: FieldOptions,
  { signal, onWarning }: ListOptions,
): Promise<ListedRow[]> {
  const tables = dataset.tables.filter(({ rowCount }) => rowCount > 0);
  const firstRows = numberRows(dataset);
  // A column that is heavy in one file is left out of all, so that all rows have the same columns.
  const heavy = new Set(tables.flatMap(({ heavyColumns }) => heavyColumns));

  const listings = await mapPooled(tables, TABLES_AT_ONCE, (table) => {
    const frameColumn = columnFor(table, "frameField", fields.frameField);
    const actionsColumn = columnFor(table, "actionsField", fields.actionsField);
    const idColumn = fields.idField && columnFor(table, "idField", fields.idField);
    const metadataColumns = table.columns
      .filter((name) => !heavy.has(name) && name !== frameColumn && name !== actionsColumn);
    const columns = { frameColumn, actionsColumn, idColumn, metadataColumns };
    return listTable({ ...dataset, ...columns, table, firstRow: firstRows.get(table)! }, signal);
  });

  heavy.delete(fields.frameField);
  heavy.delete(fields.actionsField);
  if (heavy.size > 0) {
    const names = describeSome([...heavy]);
    onWarning?.(`Left ${count(heavy.size, "heavy column")} out of the metadata: ${names}`);
  }
  return listings.flat();
}

/** Returns the number of each table's first row. Throws if there are no rows, or too many. */
function numberRows({ store, tables }: TableDataset): Map<InputTable, number> {
  const firstRows = new Map<InputTable, number>();
  let total = 0;
  for (const table of tables) {
    firstRows.set(table, total);
    total += table.rowCount;
  }
  if (total > 0 && total <= MAX_ROWS) return firstRows;
  throw new InputValidationError(
    `Cannot read ${describe(store.uri)}: expected from 1 to ${count(MAX_ROWS, "row")}, found ` +
      `${total} in ${describeSome(tables.map(({ file }) => file.key))}. Choose other files`,
  );
}

async function listTable(origin: TableOrigin, signal?: AbortSignal): Promise<TableRow[]> {
  const { table, frameColumn, actionsColumn, idColumn, metadataColumns, findFile } = origin;
  const inputs = [frameColumn, actionsColumn];
  await table.check([...inputs, ...metadataColumns, ...idColumn ? [idColumn] : []], signal);
  const ids = idColumn ? await table.scan(idColumn, signal) : [];
  const paths = await Promise.all(inputs.map((column) => table.scanPaths(column, signal)));

  const rows: TableRow[] = [];
  for (let index = 0; index < table.rowCount; index++) {
    let fileVersions = "";
    for (const path of paths.map((column) => column[index])) {
      if (typeof path !== "string") continue;
      fileVersions += `+${(await findFile(path, table.file))?.version ?? ""}`;
    }
    rows.push(new TableRow(origin, { index, idCell: ids[index], fileVersions }));
  }
  return rows;
}

/** Opens tables of any format. Of a parquet file, only the footer is read. */
export async function openTables(
  store: ReadableStore,
  files: readonly StoredFile[],
  signal?: AbortSignal,
): Promise<InputTable[]> {
  const { createGroupCache, ParquetFile } = await import("../../formats/parquet_file.ts");
  const cache = createGroupCache();
  return await mapPooled(files, FOOTERS_AT_ONCE, async (file): Promise<InputTable> => {
    if (!/\.(jsonl|csv)$/i.test(file.key)) {
      return await ParquetFile.open(new RangeReader(store, file), { cache, signal });
    }
    const maxBytes = LIMITS.parquetChunkBytes;
    return decodeTextTable(file, await readListed(store, file, { maxBytes, signal }));
  });
}
