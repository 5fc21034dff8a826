// Turns the records of a CSV file into rows.
import { encodeText, parseJson } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { count, describe } from "../../src/base/text.ts";
import { findLayout } from "./csv_header.ts";
import { type CsvRecord, isBlank, RecordSplitter } from "./csv_records.ts";
import { checkOnlyColumn } from "./input_table.ts";
import { type NumberParser, numberParserFor } from "./text_numbers.ts";
import type { Cells, TextRows } from "./text_rows.ts";

interface CsvColumn {
  readonly name: string;
  /** The index of the column's field in a record. */
  readonly place: number;
  /** Converts a field, if the column holds numbers. */
  readonly toNumber?: NumberParser;
}

/** Decodes CSV. Its header is the row that has the most of the `expected` columns. */
export async function decodeCsv(
  key: string,
  text: string,
  expected: readonly string[],
): Promise<TextRows> {
  const splitter = await RecordSplitter.load();
  const bytes = encodeText(text);
  const { headerLine, ...dialect } = findLayout(bytes, expected, splitter);
  const { separator } = dialect;
  const [header, ...records] = splitter.split(bytes, dialect)
    .filter((record) => record.line >= headerLine && takesNumber(record, separator));
  const filled = records.filter((record) => !isBlank(record));
  const width = widthOf(header?.fields ?? [], filled);
  const names = header?.fields.slice(0, width).map((name) => name.trim()) ?? [];
  for (const name of expected) checkOnlyColumn(key, names, name);
  const isHeader = ({ fields }: CsvRecord): boolean =>
    names.every((name, place) => fields[place]?.trim() === name);
  const whole = new Set(
    filled.filter((each) => [width, names.length].includes(each.fields.length) && !isHeader(each)),
  );
  const columns = columnsOf(names, [...whole], separator);

  const blankRows = new Set<number>();
  const brokenRows = new Map<number, InputValidationError>();
  records.forEach((record, index) => {
    if (isBlank(record)) blankRows.add(index);
    else if (isHeader(record)) brokenRows.set(index, repeatedHeaderError(key, record));
    else if (!whole.has(record)) brokenRows.set(index, widthError(key, record, names.length));
  });
  return {
    columns: columns.map(({ name }) => name),
    rows: records.map((record) => whole.has(record) ? cellsOf(record, columns) : {}),
    blankRows,
    brokenRows,
    written(column) {
      const place = columns.find(({ name }) => name === column)?.place ?? -1;
      return records.map((record) => isHeader(record) ? null : record.fields[place] || null);
    },
  };
}

/**
 * Whether a record counts when rows are numbered. Version 0.1.0 read only commas, and numbered a
 * line of nothing but commas or spaces. The rows after such a line must keep their ids.
 */
function takesNumber(record: CsvRecord, separator: string): boolean {
  return !isBlank(record) || (separator === "," && record.fields.join() !== "");
}

/**
 * Returns how many fields a row should have. That is as many as the header has, unless the header
 * or the rows end in extra separators.
 */
function widthOf(header: readonly string[], records: readonly CsvRecord[]): number {
  // If any row fits the header, another row's extra separator may be inside one of its values.
  if (header.at(-1) && records.some(({ fields }) => fields.length === header.length)) {
    return header.length;
  }
  const counts = new Map([[header.length, 0]]);
  for (const { fields } of records) counts.set(fields.length, (counts.get(fields.length) ?? 0) + 1);
  const [[usual]] = [...counts].sort(([, a], [, b]) => b - a);
  const usualRecords = records.filter(({ fields }) => fields.length === usual);
  const extra = usualRecords.flatMap(({ fields }) => fields.slice(header.length));
  return [...header.slice(usual), ...extra].some(Boolean) ? header.length : usual;
}

/** Names the columns as pandas does. A column with no name and no values is left out. */
function columnsOf(
  names: readonly string[],
  records: readonly CsvRecord[],
  separator: string,
): CsvColumn[] {
  const taken = new Set<string>();
  return names.flatMap((written, place) => {
    const fields = records.map((record) => record.fields[place]);
    if (!written && !fields.some(Boolean)) return [];
    let name = written || `Unnamed: ${place}`;
    for (let copy = 1; taken.has(name); copy++) name = `${written}.${copy}`;
    taken.add(name);
    return [{ name, place, toNumber: numberParserFor(fields, separator) }];
  });
}

function cellsOf({ fields }: CsvRecord, columns: readonly CsvColumn[]): Cells {
  function toValue({ place, toNumber }: CsvColumn): unknown {
    const field = toNumber ? fields[place].trim() : fields[place];
    if (field === "") return null;
    if (toNumber) return toNumber(field);
    return field.startsWith("[[") ? parseJson(field) ?? field : field;
  }
  return Object.fromEntries(columns.map((column) => [column.name, toValue(column)]));
}

function repeatedHeaderError(key: string, { line }: CsvRecord): InputValidationError {
  return new InputValidationError(
    `Cannot read line ${line} of ${describe(key)}: it repeats the header. Remove it, and pass ` +
      "header=False when pandas appends to a file",
  );
}

function widthError(key: string, { fields, line }: CsvRecord, width: number): InputValidationError {
  const cure = fields.length > width
    ? "Put quotes around any value that contains the separator"
    : "Add the missing ones, even if they are empty";
  return new InputValidationError(
    `Cannot read line ${line} of ${describe(key)}: expected ${count(width, "field")} as in the ` +
      `header, received ${fields.length}. ${cure}`,
  );
}
