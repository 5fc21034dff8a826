// Parses JSON as Python writes it, and keeps the numbers that `JSON.parse` would change or refuse.
import { parseJson } from "../../src/base/bytes.ts";
import { toNumber } from "./text_numbers.ts";

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"?|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|NaN|-?Infinity/gi;
// `JSON.parse` rounds long integers, and refuses the words that Python writes for other numbers.
const SPECIAL_NUMBER = /^(-?\d{16,}|NaN|-?Infinity)$/;
const HAS_SPECIAL_NUMBER = /[:,[]\s*(-?\d{16,}|NaN|-?Infinity)\s*[,}\]]/;
const FINITE_NUMBER = /^-?\d/;

/** Parses JSON in which numbers may be NaN, infinite or very long. Returns `undefined` if invalid. */
export function parsePythonJson(json: string): unknown {
  return HAS_SPECIAL_NUMBER.test(json)
    ? parseWithNumbers(json, SPECIAL_NUMBER, toNumber)
    : parseJson(json);
}

/** Parses JSON, and leaves each number as the text that was written. */
export function parseAsWritten(json: string): unknown {
  const convert = (token: string): unknown => FINITE_NUMBER.test(token) ? token : Number(token);
  return parseWithNumbers(json, /^[^"]/, convert);
}

/** Parses JSON, and gives the text of the numbers that match a pattern to `convert`. */
function parseWithNumbers(
  json: string,
  pattern: RegExp,
  convert: (token: string) => unknown,
): unknown {
  // The numbers pass through `JSON.parse` as strings with a random prefix.
  const prefix = crypto.randomUUID();
  const quote = (token: string): string => pattern.test(token) ? `"${prefix}${token}"` : token;
  const unquote = (_key: string, value: unknown): unknown =>
    typeof value === "string" && value.startsWith(prefix)
      ? convert(value.slice(prefix.length))
      : value;
  try {
    return JSON.parse(json.replace(STRING_OR_NUMBER, quote), unquote);
  } catch {
    return undefined;
  }
}
