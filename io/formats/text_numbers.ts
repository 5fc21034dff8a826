// Reads the numbers of CSV and JSON.

/** Converts a field to a number. */
export type NumberParser = (field: string) => number | bigint;

const INTEGER = /^-?\d+$/;
const DECIMAL = /^-?(0|[1-9]\d*)([.,]\d+)?(e[+-]?\d+)?$/i;
const NOT_FINITE = /^(NaN|nan|-?(inf|Inf|Infinity))$/;
// In some countries "1.234" or "1,234" is more than a thousand.
const MAY_BE_THOUSANDS = /^-?[1-9]\d{0,2}[.,]\d{3}$/;
// This captures the mark between the thousands, and the decimal mark if there is one.
const GROUPED = /^-?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?$/;
// Spreadsheets write the minus sign of Unicode in some languages.
const MINUS_SIGN = /^\u2212/;

/** Converts a number that has a decimal point or comma. A long integer becomes a `bigint`. */
export function toNumber(text: string): number | bigint {
  const number = Number(text.replace(",", ".").replace(/inf$/i, "Infinity"));
  return INTEGER.test(text) && !Number.isSafeInteger(number) ? BigInt(text) : number;
}

/**
 * Returns a parser for a CSV column, if all its fields are empty or numbers with only one meaning.
 * A leading zero, as in `007`, makes the column text.
 */
export function numberParserFor(
  fields: readonly string[],
  separator: string,
): NumberParser | undefined {
  const values = fields.map(tidy).filter(Boolean);
  // Only a number with both marks, such as "1.234,5", shows which of them is between thousands.
  const [, groupMark, decimalMark] = values.map((value) => GROUPED.exec(value))
    .find((match) => match?.[2]) ?? [];
  const ungroup = (value: string): string =>
    groupMark && GROUPED.exec(value)?.[1] === groupMark ? value.replaceAll(groupMark, "") : value;

  const numbers = values.map(ungroup).filter((value) => !NOT_FINITE.test(value));
  if (values.length === 0 || !numbers.every((value) => DECIMAL.test(value))) return undefined;
  const isClear = decimalMark
    ? !numbers.some((value) => value.includes(decimalMark === "." ? "," : "."))
    : hasOneMeaning(numbers, separator);
  return isClear ? (field) => toNumber(ungroup(tidy(field))) : undefined;
}

function tidy(field: string): string {
  return field.trim().replace(MINUS_SIGN, "-");
}

/** Whether every point or comma in some numbers is surely a decimal mark. */
function hasOneMeaning(numbers: readonly string[], separator: string): boolean {
  // Spreadsheets separate fields with semicolons where the decimal mark is a comma.
  const [usualMark, otherMark] = separator === ";" ? [",", "."] : [".", ","];
  const unusual = numbers.filter((value) => value.includes(otherMark));
  if (unusual.length === 0) return true;
  // Among commas, a quoted "1,5" may as well be a list of two numbers.
  if (otherMark === separator || numbers.some((value) => value.includes(usualMark))) return false;
  return !unusual.every((value) => MAY_BE_THOUSANDS.test(value));
}
