// Reads JSON Lines and CSV, the formats in which folder datasets describe their files.
import { decodeText, parseJson } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { FileInfo } from "./byte_source.ts";
import { cellOf, toCell, toPlainJson } from "./cell.ts";
import type { InputTable } from "./input_table.ts";
import { HEAVY_BYTES } from "./parquet_features.ts";

type Cells = Record<string, unknown>;

const ROWS_SAMPLED = 8;
const LONG_INTEGER = /[:,[]\s*-?\d{16,}\s*[,}\]]/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const INTEGER = /^(0|-?[1-9]\d*)$/;
const NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i;
const CSV_FIELD = /(?:"([^"]*(?:""[^"]*)*)"|([^,\r\n]*))(,|\r\n?|\n|$)/gy;

function toNumber(text: string): number | bigint {
  return INTEGER.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

/** Parses a line, keeping long integers exact. Returns `undefined` unless it holds an object. */
function parseLine(line: string): Cells | undefined {
  const cells = parseJson(line);
  if (typeof cells !== "object" || cells === null || Array.isArray(cells)) return undefined;
  if (!LONG_INTEGER.test(line)) return cells as Cells;
  // `JSON.parse` rounds long integers, so integers pass through it as strings with a random prefix.
  const prefix = crypto.randomUUID();
  const quote = (token: string): string => INTEGER.test(token) ? `"${prefix}${token}"` : token;
  const unquote = (_key: string, value: unknown): unknown =>
    typeof value === "string" && value.startsWith(prefix)
      ? toNumber(value.slice(prefix.length))
      : value;
  return JSON.parse(line.replace(STRING_OR_NUMBER, quote), unquote);
}

function parseLines(text: string, { key }: FileInfo): Cells[] {
  return text.split("\n").flatMap((line, index): Cells[] => {
    if (!line.trim()) return [];
    const cells = parseLine(line);
    if (cells) return [cells];
    throw new InputValidationError(
      `Cannot read ${describe(key)}: line ${index + 1} is not a JSON object. Fix or remove it`,
    );
  });
}

/** Parses CSV. A column is numeric only if all its fields are, so an id like `007` stays text. */
function parseCsv(text: string): Cells[] {
  const records: string[][] = [[]];
  for (const [, quoted, unquoted, end] of text.matchAll(CSV_FIELD)) {
    records[records.length - 1].push(quoted?.replaceAll('""', '"') ?? unquoted);
    if (end !== ",") records.push([]);
  }
  const [names = [], ...rows] = records.filter((fields) => fields.length > 1 || fields[0]);
  const isNumeric = names.map((_, i) => rows.every((row) => !row[i] || NUMBER.test(row[i])));
  const valueOf = (field: string | undefined, column: number): unknown => {
    if (!field) return null;
    if (isNumeric[column]) return toNumber(field);
    return field.startsWith("[[") ? parseJson(field) ?? field : field;
  };
  return rows.map((row) => Object.fromEntries(names.map((name, i) => [name, valueOf(row[i], i)])));
}

/** Whether a file's name says that it is CSV or JSON, which {@linkcode decodeTextTable} reads. */
export function isTextTable(key: string): boolean {
  return /\.(csv|tsv|txt|jsonl|ndjson|json)$/i.test(key);
}

/** Decodes a whole `.jsonl` or `.csv` file. */
export async function decodeTextTable(file: FileInfo, bytes: Uint8Array): Promise<InputTable> {
  const text = await Promise.resolve(decodeText(bytes));
  const rows = /\.csv$/i.test(file.key) ? parseCsv(text) : parseLines(text, file);
  const scan = (column: string): unknown[] => rows.map((cells) => cellOf(cells, column));
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const isHeavy = (column: string): boolean => {
    const sample = rows.slice(0, ROWS_SAMPLED).map((cells) => cellOf(cells, column));
    return JSON.stringify(toPlainJson(toCell(sample))).length / sample.length > HEAVY_BYTES.other;
  };
  const pick = (cells: Cells, names: readonly string[]): Cells =>
    Object.fromEntries(Object.entries(cells).filter(([name]) => names.includes(name)));
  return {
    file,
    rowCount: rows.length,
    blankRows: new Set(),
    brokenRows: new Map(),
    columns,
    heavyColumns: columns.filter(isHeavy),
    check: () => Promise.resolve(),
    scan: (column) => Promise.resolve(scan(column)),
    scanIds: (column) => Promise.resolve(scan(column)),
    scanPaths: (column) => Promise.resolve(scan(column).map((cell) => Object(cell).path ?? cell)),
    readInput: (row, column) => Promise.resolve(cellOf(rows[row], column)),
    readRows: (names, { start, end } = {}) =>
      Promise.resolve(rows.slice(start, end).map((cells) => pick(cells, names))),
    declaredShape: () => undefined,
  };
}
