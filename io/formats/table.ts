import { Cache } from "../../src/base/cache.ts";
import { COLUMNS } from "../../src/rows/columns.ts";
import type { ByteSource } from "./byte_source.ts";
import { cellOf, type Row, toCell } from "./cell.ts";
import { type Columns, columnsOf, inferColumns, toElements, toWritable } from "./column_type.ts";
import type { RowRange } from "./input_table.ts";

/** A parquet table in memory. */
export interface Table {
  readonly columns: Columns;
  readonly rows: readonly Row[];
  /** JSON values for the footer, by the key that a reader such as pandas looks under. */
  readonly footer?: Readonly<Record<string, object>>;
}

const ROWS_PER_GROUP = 10_000;

/**
 * Makes a table of rows. Our own columns come first, then those of an earlier table, and then any
 * other columns that the rows have.
 */
export function tableOf(rows: readonly Row[], earlier: Columns = new Map()): Table {
  const known = [...earlier].filter(([name]) => !Object.hasOwn(COLUMNS, name));
  return { rows, columns: inferColumns(rows, new Map([...Object.entries(COLUMNS), ...known])) };
}

/** Writes a table whose rows fit its columns. */
export async function encodeTable({ columns, rows, footer }: Table): Promise<Uint8Array> {
  const { ByteWriter, ParquetWriter } = await import("hyparquet-writer");
  const writer = new ByteWriter();
  const elements = [...columns].flatMap(([name, type]) => toElements(name, type));
  const schema = [{ name: "schema", num_children: columns.size }, ...elements];
  const kvMetadata = footer &&
    Object.entries(footer).map(([key, json]) => ({ key, value: JSON.stringify(json) }));
  // The schema is always passed, because the writer throws if it has to guess from mixed values.
  const parquet = new ParquetWriter({ writer, schema, statistics: false, kvMetadata });
  for (let start = 0; start < rows.length; start += ROWS_PER_GROUP) {
    const group = rows.slice(start, start + ROWS_PER_GROUP);
    const columnData = [...columns].map(([name, type]) => ({
      name,
      data: group.map((row) => toWritable(type, cellOf(row, name))),
    }));
    await parquet.write({ columnData, rowGroupSize: ROWS_PER_GROUP });
  }
  await parquet.finish();
  return new Uint8Array(writer.getBuffer());
}

/** A parquet file whose rows can be read as cells. */
export interface TableFile {
  readonly columns: Columns;
  readonly rowCount: number;
  /** Reads some rows, with all their columns or `only` some. */
  readRows(options?: RowRange & { readonly only?: readonly string[] }): Promise<Row[]>;
}

/** Reads the footer of a table. */
export async function openTable(source: ByteSource): Promise<TableFile> {
  const { ParquetFile } = await import("./parquet_file.ts");
  const file = await ParquetFile.open(source, { cache: new Cache(1) });
  return {
    columns: columnsOf(file.schema),
    rowCount: file.rowCount,
    async readRows({ only = file.columns, ...range } = {}): Promise<Row[]> {
      const rows = await file.readRows(only, range);
      for (const row of rows) for (const name in row) row[name] = toCell(row[name]);
      return rows as Row[];
    },
  };
}
