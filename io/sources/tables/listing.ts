// Lists the rows of some tables, reading their footers, their ids and nothing heavy.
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
import { type RowFacts, TableRow } from "./table_row.ts";

/** Which columns of a table make a row. The others become its metadata, unless they are heavy. */
export interface FieldOptions {
  /** The frame: an `Image`, a PNG's or JPEG's bytes, pixels, or the path of a file of the dataset. */
  readonly frameField: string;
  /** The actions: nested lists of numbers, a `.npy` file's bytes, or its path. */
  readonly actionsField: string;
  /** The id. By default rows are numbered `row_00000000` and on, which shifts if one is inserted. */
  readonly idField?: string;
}

/** The rules for {@linkcode FieldOptions}. */
export const FIELD_RULES = {
  frameField: is.required({ ...is.text, expected: "the name of the column of frames" }),
  actionsField: is.required({ ...is.text, expected: "the name of the column of actions" }),
  idField: is.text,
} as const;

/** Some tables, and the files that their cells may name. */
export interface Dataset {
  readonly store: ReadableStore;
  readonly tables: readonly InputTable[];
  /** The file that a table's cell names. */
  findFile(path: string, table: StoredFile): Promise<StoredFile | undefined>;
}

const FOOTERS_AT_ONCE = 6;
const TABLES_AT_ONCE = 4;
// A listing is held in memory, and a damaged footer can claim any number.
const MAX_ROWS = 10_000_000;
const COLUMNS_SHOWN = 50;

/** The key of a path in a folder, or `undefined` if it would lead out of it. */
export function keyWithin(folder: string, path: string): string | undefined {
  const relative = path.replaceAll("\\", "/").replace(/^(\.\/)+/, "");
  return isContained(relative) ? [folder, relative].filter(Boolean).join("/") : undefined;
}

/** The folder of a key, or `""` at the top. */
export function folderOf(key: string): string {
  return key.slice(0, Math.max(0, key.lastIndexOf("/")));
}

/** Finds a field's column. In a folder dataset, `datasets` renames those that hold file names. */
function columnFor({ file, columns }: InputTable, option: string, field: string): string {
  const names = [field, `${field}_file_name`, ...field === "image" ? ["file_name"] : []];
  const column = names.find((name) => columns.includes(name));
  if (column !== undefined) return column;
  throw new InputValidationError(
    `Cannot find the column ${describe(field)} in ${describe(file.key)}. ` +
      `Set "${option}" to one of ${describeSome(columns, COLUMNS_SHOWN)}`,
  );
}

function identify(
  cell: unknown,
  column: string,
  fallback: string,
): Pick<RowFacts, "rowId" | "problem"> {
  if (["string", "number", "bigint"].includes(typeof cell) && cell !== "") {
    return { rowId: String(cell) };
  }
  if (cell instanceof Date && Number.isFinite(cell.getTime())) return { rowId: cell.toISOString() };
  const problem = `expected text or a number as its id in the column ${describe(column)}, ` +
    `received ${describe(cell ?? null)}. Give it one`;
  return { rowId: fallback, problem };
}

/** Lists the rows of a dataset, table after table. */
export async function listTableRows(
  dataset: Dataset,
  fields: FieldOptions,
  { signal, onWarning }: ListOptions,
): Promise<ListedRow[]> {
  const { store } = dataset;
  const tables = dataset.tables.filter(({ rowCount }) => rowCount > 0);
  let total = 0;
  const firstRows = new Map(
    tables.map((table) => [table, (total += table.rowCount) - table.rowCount]),
  );
  if (total === 0 || total > MAX_ROWS) {
    throw new InputValidationError(
      `Cannot read ${describe(store.uri)}: expected from 1 to ${count(MAX_ROWS, "row")}, found ` +
        `${total} in ${
          describeSome(dataset.tables.map(({ file }) => file.key))
        }. Choose other files`,
    );
  }
  // A column that is heavy in one file is left out of all, so that every row has the same ones.
  const heavy = new Set(tables.flatMap(({ heavyColumns }) => heavyColumns));

  const listings = await mapPooled(tables, TABLES_AT_ONCE, async (table) => {
    const frameColumn = columnFor(table, "frameField", fields.frameField);
    const actionsColumn = columnFor(table, "actionsField", fields.actionsField);
    const idColumn = fields.idField && columnFor(table, "idField", fields.idField);
    const inputs = [frameColumn, actionsColumn];
    const needed = (name: string): boolean =>
      !heavy.has(name) || [...inputs, idColumn].includes(name);
    await table.check(table.columns.filter(needed), signal);

    const findFile = (path: string): Promise<StoredFile | undefined> =>
      dataset.findFile(path, table.file);
    const metadataColumns = table.columns.filter((name) =>
      !heavy.has(name) && !inputs.includes(name)
    );
    const origin = { store, table, frameColumn, actionsColumn, metadataColumns, findFile };
    const ids = idColumn ? await table.scan(idColumn, signal) : [];
    const paths = await Promise.all(inputs.map((column) => table.scanPaths(column, signal)));
    const rows: TableRow[] = [];
    for (let index = 0; index < table.rowCount; index++) {
      const numbered = `row_${String((firstRows.get(table) ?? 0) + index).padStart(8, "0")}`;
      let fileVersions = "";
      for (const { [index]: path } of paths) {
        if (typeof path === "string") fileVersions += `+${(await findFile(path))?.version ?? ""}`;
      }
      const identity = idColumn ? identify(ids[index], idColumn, numbered) : { rowId: numbered };
      rows.push(new TableRow(origin, { ...identity, index, fileVersions }));
    }
    return rows;
  });

  const leftOut = [...heavy].filter((name) =>
    ![fields.frameField, fields.actionsField].includes(name)
  );
  if (leftOut.length > 0) {
    onWarning?.(
      `Left ${count(leftOut.length, "heavy column")} out of the metadata: ${describeSome(leftOut)}`,
    );
  }
  return listings.flat();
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
