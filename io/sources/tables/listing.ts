// Lists the rows of some tables. It reads their footers, ids and file paths, but no media.
import { InputValidationError } from "../../../src/base/errors.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { ListedRow, ListOptions } from "../../../src/rows/source.ts";
import type { InputTable } from "../../formats/input_table.ts";
import type { FieldOptions } from "./options.ts";
import { columnError, type TableOrigin, TableRow } from "./table_row.ts";

/** Some tables, and the files that their cells may name. */
export interface TableDataset extends Pick<TableOrigin, "store" | "findFile"> {
  readonly tables: readonly InputTable[];
}

const TABLES_AT_ONCE = 4;
// A listing is held in memory, and a damaged footer can claim any number of rows.
const MAX_ROWS = 10_000_000;
const COLUMNS_SHOWN = 50;
const FLAGS = {
  frameField: "--frame-field",
  actionsField: "--actions-field",
  idField: "--id-field",
};

/** The error for a dataset whose columns of frames and actions were not named. */
export function missingFieldsError({ file, columns }: InputTable): InputValidationError {
  return new InputValidationError(
    `Cannot read the rows of ${describe(file.key)}: choose from its columns ` +
      `${describeSome(columns, COLUMNS_SHOWN)} with frameField and actionsField ` +
      "(--frame-field and --actions-field)",
  );
}

/** Finds a field's column. In a folder dataset, the field `x` may be stored as `x_file_name`. */
function findColumn({ columns }: InputTable, field: string): string | undefined {
  const names = [field, `${field}_file_name`, ...field === "image" ? ["file_name"] : []];
  return names.find((name) => columns.includes(name));
}

function missingColumnError(
  table: InputTable,
  [option, field]: readonly [keyof FieldOptions, string],
  tables: readonly InputTable[],
): InputValidationError {
  const { file, columns, brokenRows } = table;
  const [firstError] = brokenRows.values();
  const refuse = (advice: string): InputValidationError =>
    new InputValidationError(
      `Cannot find the column ${describe(field)} in ${describe(file.key)}. ${advice}`,
    );
  if (columns.length === 0) return firstError ?? refuse("It has no columns: check the location");
  const note = table.columnNotes?.get(field);
  if (note) return refuse(note);
  if (columns.some((name) => field.startsWith(`${name}.`))) {
    return refuse(
      "A nested field is not read. Flatten the table first, with pandas.json_normalize or the " +
        "flatten() of pyarrow or datasets",
    );
  }
  const other = tables.find((each) => findColumn(each, field) !== undefined)?.file.key;
  return refuse(
    other
      ? `Move that table out of the dataset, or add ${describe(other)} to the location. ` +
        "If it holds actions, save them with numpy.save: a cell can name only a .npy file"
      : `Set "${option}" to one of ${describeSome(columns, COLUMNS_SHOWN)} (${FLAGS[option]})`,
  );
}

/** Lists the rows of a dataset, table after table. */
export async function listTableRows(
  dataset: TableDataset,
  fields: FieldOptions,
  { signal, onWarning }: ListOptions,
): Promise<ListedRow[]> {
  const tables = dataset.tables.filter(hasRows);
  const firstRows = numberRows(dataset);
  // A column that is heavy in one file is left out of all, so that all rows have the same columns.
  const heavy = new Set(tables.flatMap(({ heavyColumns }) => heavyColumns));

  const listings = await mapPooled(tables, TABLES_AT_ONCE, (table) => {
    function columnFor(option: keyof FieldOptions, field: string): string {
      const column = findColumn(table, field);
      if (column === undefined) throw missingColumnError(table, [option, field], tables);
      return column;
    }
    const frameColumn = columnFor("frameField", fields.frameField);
    const actionsColumn = columnFor("actionsField", fields.actionsField);
    const idColumn = fields.idField && columnFor("idField", fields.idField);
    const metadataColumns = table.columns
      .filter((name) => !heavy.has(name) && name !== frameColumn && name !== actionsColumn);
    const columns = { frameColumn, actionsColumn, idColumn, metadataColumns };
    return listTable({ ...dataset, ...columns, table, firstRow: firstRows.get(table)! }, signal);
  });

  for (const warning of tables.flatMap(({ warnings }) => warnings)) onWarning?.(warning);
  const idNote = tables.map((table) => table.columnNotes?.get(fields.idField ?? "")).find(Boolean);
  if (idNote) {
    onWarning?.(`The ids are the stored values of ${describe(fields.idField)}. ${idNote}`);
  }
  heavy.delete(fields.frameField);
  heavy.delete(fields.actionsField);
  if (heavy.size > 0) {
    const names = describeSome([...heavy]);
    onWarning?.(`Left ${count(heavy.size, "heavy column")} out of the metadata: ${names}`);
  }
  return listings.flat();
}

function hasRows({ rowCount, blankRows }: InputTable): boolean {
  return rowCount > blankRows.size;
}

/** Returns the number of each table's first row. Throws if there are no rows, or too many. */
function numberRows({ store, tables }: TableDataset): Map<InputTable, number> {
  const firstRows = new Map<InputTable, number>();
  let total = 0;
  for (const table of tables) {
    firstRows.set(table, total);
    total += table.rowCount;
  }
  const found = tables.some(hasRows) ? total : 0;
  if (found > 0 && found <= MAX_ROWS) return firstRows;
  throw new InputValidationError(
    `Cannot read ${describe(store.uri)}: expected from 1 to ${count(MAX_ROWS, "row")}, found ` +
      `${found} in ${describeSome(tables.map(({ file }) => file.key))}. Choose other files`,
  );
}

async function listTable(origin: TableOrigin, signal?: AbortSignal): Promise<TableRow[]> {
  const { table, frameColumn, actionsColumn, idColumn, findFile } = origin;
  const inputs = [frameColumn, actionsColumn];
  await table.check(idColumn ? [...inputs, idColumn] : inputs, signal);
  const ids = idColumn ? await table.scanIds(idColumn, signal) : [];
  const paths = await Promise.all(inputs.map((column) => table.scanPaths(column, signal)));

  const rows: TableRow[] = [];
  for (let index = 0; index < table.rowCount; index++) {
    if (table.blankRows.has(index)) continue;
    let fileVersions = "";
    let pathError: InputValidationError | undefined;
    for (const [place, column] of inputs.entries()) {
      const path = paths[place][index];
      if (typeof path !== "string") continue;
      try {
        fileVersions += `+${(await findFile(path, table.file))?.version ?? ""}`;
      } catch (error) {
        if (!(error instanceof InputValidationError)) throw error;
        pathError ??= columnError(column, error.message);
      }
    }
    rows.push(new TableRow(origin, { index, idCell: ids[index], fileVersions, pathError }));
  }
  return rows;
}
