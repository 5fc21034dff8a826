// Parses JSON as Python writes it, and keeps the numbers that `JSON.parse` would change or refuse.
import { parseJson } from "../../src/base/bytes.ts";
import { toNumber } from "./text_numbers.ts";

// The patterns below match strings too, so that no text inside a string is taken for a number.
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"?/.source;
// `JSON.parse` rounds long integers, and refuses the words that Python writes for other numbers.
const SPECIAL_NUMBER = /([:,[]\s*)(-?\d{16,}|NaN|-?Infinity)(?=\s*[,}\]])/;
const STRING_OR_SPECIAL_NUMBER = new RegExp(`${STRING}|${SPECIAL_NUMBER.source}`, "g");
const STRING_OR_FIELD_NUMBER = new RegExp(`${STRING}|(:\\s*)(-?\\d[\\d.eE+-]*)`, "g");

/** Parses JSON in which numbers may be NaN, infinite or very long. Returns `undefined` if invalid. */
export function parsePythonJson(json: string): unknown {
  if (!SPECIAL_NUMBER.test(json)) return parseJson(json);
  // The numbers pass through `JSON.parse` as strings with a random prefix.
  const prefix = crypto.randomUUID();
  const unquote = (_key: string, value: unknown): unknown =>
    typeof value === "string" && value.startsWith(prefix)
      ? toNumber(value.slice(prefix.length))
      : value;
  try {
    return JSON.parse(quoteNumbers(json, STRING_OR_SPECIAL_NUMBER, prefix), unquote);
  } catch {
    return undefined;
  }
}

/** Parses JSON, and leaves each number that is the value of a field as the text that was written. */
export function parseAsWritten(json: string): unknown {
  return parsePythonJson(quoteNumbers(json, STRING_OR_FIELD_NUMBER, ""));
}

/** Makes strings of the numbers that a pattern captures, after the punctuation before them. */
function quoteNumbers(json: string, pattern: RegExp, prefix: string): string {
  return json.replace(
    pattern,
    (match, before, number) => number ? `${before}"${prefix}${number}"` : match,
  );
}
