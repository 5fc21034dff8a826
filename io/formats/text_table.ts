// Presents a CSV or JSON Lines file as a table. The whole file is held in memory.
import type { FileInfo } from "./byte_source.ts";
import { cellOf, toCell, toPlainJson } from "./cell.ts";
import { COMPRESSED, decompressText } from "./compressed_text.ts";
import { decodeCsv } from "./csv.ts";
import { pathIn } from "./input_cell.ts";
import type { InputTable } from "./input_table.ts";
import { decodeJsonLines } from "./json_lines.ts";
import { HEAVY_BYTES } from "./parquet_features.ts";
import { decodeTableText } from "./text_encoding.ts";
import type { Cells, TextRows } from "./text_rows.ts";

const CSV = /\.(csv|tsv|txt)$/i;
const JSON_LINES = /\.(jsonl|ndjson|json)$/i;
const ROWS_SAMPLED = 8;

/** Whether a file's name says that it is CSV or JSON, which {@linkcode decodeTextTable} reads. */
export function isTextTable(key: string): boolean {
  return [CSV, JSON_LINES].some((format) => format.test(key.replace(COMPRESSED, "")));
}

/**
 * Decodes a whole CSV or JSON Lines file. The `expectedColumns` are those that the caller will
 * look for. They tell a CSV file's header from a title above it.
 */
export async function decodeTextTable(
  file: FileInfo,
  bytes: Uint8Array,
  expectedColumns: readonly string[] = [],
): Promise<InputTable> {
  const { key } = file;
  const { text, warnings } = decodeTableText(key, await decompressText(key, bytes));
  const decoded = CSV.test(key.replace(COMPRESSED, ""))
    ? await decodeCsv(key, text, [...expectedColumns, "file_name"])
    : decodeJsonLines(key, text);
  return toTable(file, decoded, warnings);
}

function toTable(file: FileInfo, decoded: TextRows, warnings: readonly string[]): InputTable {
  const { columns, rows, blankRows, brokenRows } = decoded;
  const pick = (cells: Cells, names: readonly string[]): Cells =>
    Object.fromEntries(Object.entries(cells).filter(([name]) => names.includes(name)));
  const listColumns = columns.filter((name) =>
    rows.some((row) => Array.isArray(cellOf(row, name)))
  );
  return {
    file,
    rowCount: rows.length,
    blankRows,
    brokenRows,
    columns,
    heavyColumns: columns.filter((column) => isHeavy(rows, column)),
    warnings,
    check: () => Promise.resolve(),
    scanIds: (column) => Promise.resolve(idsOf(decoded, column)),
    scanPaths: (column) => Promise.resolve(decoded.written(column).map(pathIn)),
    readInput: (row, column) => Promise.resolve(cellOf(rows[row], column)),
    readRows: (names, { start, end } = {}) =>
      Promise.resolve(rows.slice(start, end).map((cells) => pick(cells, names))),
    holdsLists: (column) => listColumns.includes(column),
    declaredShape: () => undefined,
  };
}

function isHeavy(rows: readonly Cells[], column: string): boolean {
  const sample = rows.slice(0, ROWS_SAMPLED).map((cells) => cellOf(cells, column));
  return JSON.stringify(toPlainJson(toCell(sample))).length / sample.length > HEAVY_BYTES.other;
}

/** Returns the cells of a column, or their text if one of them would not print as it is written. */
function idsOf({ columns, rows, brokenRows, written }: TextRows, column: string): unknown[] {
  // In a broken row, only the first field is sure to be in its place.
  const texts = written(column)
    .map((text, row) => brokenRows.has(row) && column !== columns[0] ? null : text);
  const cells = texts.map((text, row) => brokenRows.has(row) ? text : cellOf(rows[row], column));
  const isExact = (cell: unknown, row: number): boolean =>
    typeof texts[row] !== "string" || (String(cell) === texts[row] && !Number.isNaN(cell));
  return cells.every(isExact) ? cells : texts;
}
