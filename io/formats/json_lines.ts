// Reads JSON Lines, or one JSON array of objects, as Python's tools write them.
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { cellOf } from "./cell.ts";
import { parseAsWritten, parsePythonJson } from "./python_json.ts";
import { LINE_END } from "./text_encoding.ts";
import type { Cells, TextRows } from "./text_rows.ts";

interface JsonFile {
  readonly key: string;
  readonly text: string;
}

/** What a line or an item of the array holds, and where that is. */
interface Item {
  readonly value: unknown;
  readonly place: string;
}

const ARRAY_OF_OBJECTS = /^\s*\[\s*[{\]]/;

/** Decodes a file. Throws if no part of it is a row. */
export function decodeJsonLines(key: string, text: string): TextRows {
  const items = splitItems({ key, text }, parsePythonJson);
  const rows = items.map(toCells);
  const brokenRows = new Map<number, InputValidationError>();
  items.forEach((item, index) => {
    if (!isObject(item.value)) brokenRows.set(index, itemError(key, item));
  });
  if (items.length > 0 && (brokenRows.size === items.length || isTableInOneObject(rows))) {
    throw new InputValidationError(
      `Cannot read ${describe(key)}: expected one JSON object for each row, each on its own ` +
        'line. With pandas, write it by to_json(path, orient="records", lines=True)',
    );
  }
  return {
    columns: [...new Set(rows.flatMap(Object.keys))],
    rows,
    blankRows: new Set(),
    brokenRows,
    written(column) {
      const cells = rows.map((row) => cellOf(row, column));
      if (!cells.some((cell) => typeof cell === "number")) return cells;
      return splitItems({ key, text }, parseAsWritten).map((item, index) =>
        brokenRows.has(index) ? null : cellOf(toCells(item), column)
      );
    },
  };
}

function splitItems({ key, text }: JsonFile, parse: (json: string) => unknown): Item[] {
  if (ARRAY_OF_OBJECTS.test(text)) {
    const array = parse(text);
    if (Array.isArray(array)) return array.map((value, i) => ({ value, place: `item ${i + 1}` }));
    throw new InputValidationError(
      `Cannot read ${describe(key)}: it starts as a JSON array, but is cut short or is not valid ` +
        "JSON. Write it again",
    );
  }
  // Trimming also removes the byte-order marks of files that were joined into one.
  return text.split(LINE_END).map((line) => line.trim()).flatMap((line, i) =>
    line ? [{ value: parse(line), place: `line ${i + 1}` }] : []
  );
}

function isObject(value: unknown): value is Cells {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function toCells({ value }: Item): Cells {
  return isObject(value) ? value : {};
}

/** Whether the file is a whole table in one object, as pandas writes all but its "records". */
function isTableInOneObject(rows: readonly Cells[]): boolean {
  if (rows.length !== 1) return false;
  const [object] = rows;
  if (Array.isArray(object.data) && ("columns" in object || "schema" in object)) return true;
  // A table by column or by index has objects of objects. So may one row, if its cells are files.
  const isFile = (cell: Cells): boolean => ["bytes", "path", "shape"].some((key) => key in cell);
  const cells = Object.values(object);
  return cells.length > 0 && cells.every((cell) => isObject(cell) && !isFile(cell));
}

function itemError(key: string, { value, place }: Item): InputValidationError {
  return new InputValidationError(
    `Cannot read ${place} of ${describe(key)}: expected a JSON object, received ` +
      `${value === undefined ? "text that is not valid JSON" : describe(value)}. Fix it`,
  );
}
