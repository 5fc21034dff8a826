// JSON Lines and CSV, in which folder datasets describe their files.
import { decodeText, parseJson } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { FileInfo } from "./byte_source.ts";
import { toCell, toPlainJson } from "./cell.ts";
import type { InputTable } from "./input_table.ts";
import { HEAVY_BYTES } from "./parquet_features.ts";

type Cells = Record<string, unknown>;

const ROWS_WEIGHED = 8;
const LONG_INTEGER = /[:,[]\s*-?\d{16,}\s*[,}\]]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const INTEGER = /^(0|-?[1-9]\d*)$/;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
const CSV_FIELD = /(?:"([^"]*(?:""[^"]*)*)"|([^,\r\n]*))(,|\r\n?|\n|$)/gy;

function toNumber(text: string): number | bigint {
  return INTEGER.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

/** Parses a line, keeping long integers exact. Gives `undefined` unless it holds an object. */
function parseLine(line: string): Cells | undefined {
  const cells = parseJson(line);
  if (typeof cells !== "object" || cells === null || Array.isArray(cells)) return undefined;
  if (!LONG_INTEGER.test(line)) return cells as Cells;
  // `JSON.parse` rounds them, so they pass through it as strings with a mark that no data has.
  const mark = crypto.randomUUID();
  const marked = line.replace(
    STRING_OR_NUMBER,
    (token) => INTEGER.test(token) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(
    marked,
    (_, value) =>
      typeof value === "string" && value.startsWith(mark)
        ? toNumber(value.slice(mark.length))
        : value,
  );
}

function parseLines(text: string, { key }: FileInfo): Cells[] {
  return text.split("\n").flatMap((line, index): Cells[] => {
    if (!line.trim()) return [];
    const cells = parseLine(line);
    if (cells) return [cells];
    throw new InputValidationError(
      `Cannot read ${describe(key)}: line ${index + 1} is not a JSON object. Mend or remove it`,
    );
  });
}

/** Splits CSV into fields. A column is numeric only if all of it is, so an id such as `007` stays. */
function parseCsv(text: string): Cells[] {
  const records: string[][] = [[]];
  for (const [, quoted, bare, end] of text.matchAll(CSV_FIELD)) {
    records[records.length - 1].push(quoted?.replaceAll('""', '"') ?? bare);
    if (end !== ",") records.push([]);
  }
  const [names = [], ...rows] = records.filter((fields) => fields.length > 1 || fields[0]);
  const isNumeric = names.map((_, at) => rows.every((row) => !row[at] || NUMBER.test(row[at])));
  const valueOf = (field: string | undefined, at: number): unknown => {
    if (!field) return null;
    if (isNumeric[at]) return toNumber(field);
    return field.startsWith("[[") ? parseJson(field) ?? field : field;
  };
  return rows.map((row) =>
    Object.fromEntries(names.map((name, at) => [name, valueOf(row[at], at)]))
  );
}

/** Decodes a whole `.jsonl` or `.csv` file. */
export function decodeTextTable(file: FileInfo, bytes: Uint8Array): InputTable {
  const text = decodeText(bytes);
  const rows = /\.csv$/i.test(file.key) ? parseCsv(text) : parseLines(text, file);
  const cellOf = (cells: Cells, column: string): unknown =>
    Object.hasOwn(cells, column) ? cells[column] : null;
  const scan = (column: string): unknown[] => rows.map((cells) => cellOf(cells, column));
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const isHeavy = (column: string): boolean => {
    const sample = rows.slice(0, ROWS_WEIGHED).map((cells) => cellOf(cells, column));
    return JSON.stringify(toPlainJson(toCell(sample))).length / sample.length > HEAVY_BYTES.other;
  };
  return {
    file,
    rowCount: rows.length,
    columns,
    heavyColumns: columns.filter(isHeavy),
    check: () => Promise.resolve(),
    scan: (column) => Promise.resolve(scan(column)),
    scanPaths: (column) => Promise.resolve(scan(column).map((cell) => Object(cell).path ?? cell)),
    readInput: (row, column) => Promise.resolve(cellOf(rows[row], column)),
    readRows: (names, { start, end } = {}) =>
      Promise.resolve(
        rows.slice(start, end).map((cells) =>
          Object.fromEntries(Object.entries(cells).filter(([name]) => names.includes(name)))
        ),
      ),
    declaredShape: () => undefined,
  };
}
