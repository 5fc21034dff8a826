// Converts a row's cells to the values that the page shows.
import { type Cell, type Row, toPlainJson } from "../../io/formats/cell.ts";
import { formatBytes, shorten } from "../../src/base/text.ts";
import type { Details, Rollout } from "./page/protocol.ts";

const BRIEF_LENGTH = 200;
const FULL_LENGTH = 5000;
// The first two columns are sent as `id` and `file`. The others are long, and would match searches
// by chance.
const OMITTED_COLUMNS = [
  "row_id",
  "file_name",
  "recorded_file_name",
  "input_digest",
  "input_stamp",
];

/** Returns the numbers and shortened text of a row. The page receives these for every row. */
export function briefCells(row: Row): Rollout["cells"] {
  const cells: [string, string | number][] = [];
  for (const [name, cell] of Object.entries(row)) {
    if (OMITTED_COLUMNS.includes(name) || (typeof cell === "object" && !(cell instanceof Date))) {
      continue;
    }
    const value = toPlainJson(cell);
    if (typeof value === "number") cells.push([name, value]);
    if (typeof value === "string") cells.push([name, shorten(value, BRIEF_LENGTH)]);
  }
  return Object.fromEntries(cells);
}

/** Returns every cell that has a value, as text. */
export function fullCells(row: Row): Details["metadata"] {
  return Object.entries(row)
    .filter(([, cell]) => cell !== null)
    .map(([name, cell]) => [name, shorten(toText(cell), FULL_LENGTH)]);
}

function toText(cell: Cell): string {
  if (cell instanceof Uint8Array) return formatBytes(cell.length);
  const value = toPlainJson(cell);
  return typeof value === "string" ? value : JSON.stringify(value);
}
