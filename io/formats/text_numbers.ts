// Reads the numbers of CSV and JSON.

const INTEGER = /^-?\d+$/;
const DECIMAL = /^-?(0|[1-9]\d*)([.,]\d+)?(e[+-]?\d+)?$/i;
const NOT_FINITE = /^(NaN|nan|-?(inf|Inf|Infinity))$/;
// In some countries "1.234" or "1,234" is more than a thousand.
const MAY_BE_THOUSANDS = /^-?[1-9]\d{0,2}[.,]\d{3}$/;

/** Converts a number that has a decimal point or comma. A long integer becomes a `bigint`. */
export function toNumber(text: string): number | bigint {
  const number = Number(text.replace(",", ".").replace(/inf$/i, "Infinity"));
  return INTEGER.test(text) && !Number.isSafeInteger(number) ? BigInt(text) : number;
}

/**
 * Whether all the fields of a CSV column are empty or numbers with only one meaning. A leading
 * zero, as in `007`, makes the column text.
 */
export function isNumeric(fields: readonly string[], separator: string): boolean {
  const values = fields.map((field) => field.trim()).filter(Boolean);
  const numbers = values.filter((field) => !NOT_FINITE.test(field));
  if (values.length === 0 || !numbers.every((field) => DECIMAL.test(field))) return false;
  // Spreadsheets separate fields with semicolons where the decimal mark is a comma.
  const [usualMark, otherMark] = separator === ";" ? [",", "."] : [".", ","];
  const unusual = numbers.filter((field) => field.includes(otherMark));
  if (unusual.length === 0) return true;
  // Among commas, a quoted "1,5" may as well be a list of two numbers.
  if (otherMark === separator || numbers.some((field) => field.includes(usualMark))) return false;
  return !unusual.every((field) => MAY_BE_THOUSANDS.test(field));
}
