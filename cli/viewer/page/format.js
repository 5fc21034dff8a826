/**
 * Formats a number, such as `1,200`.
 * @param {number} value
 * @returns {string}
 */
export function formatNumber(value) {
  return value.toLocaleString("en", { maximumFractionDigits: 4 });
}

/**
 * Formats a duration, such as `840 ms` or `2.61 s`.
 * @param {number} ms
 * @returns {string}
 */
export function formatTime(ms) {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toPrecision(3))} s`;
}

/**
 * Formats dollars, with four decimals for a positive amount under $100 and otherwise two.
 * @param {number} usd
 * @returns {string}
 */
export function formatCost(usd) {
  const minimumFractionDigits = usd > 0 && usd < 100 ? 4 : 2;
  return usd.toLocaleString("en", { style: "currency", currency: "USD", minimumFractionDigits });
}

/**
 * Formats a cell for a caption, with its unit if the column's name has one.
 * @param {string} column
 * @param {string | number | undefined} value
 * @returns {string}
 */
export function formatCell(column, value = "") {
  if (typeof value === "string") {
    return column === "saved_at" && value ? new Date(value).toLocaleTimeString() : value;
  }
  if (column.endsWith("_ms")) return formatTime(value);
  return column.endsWith("_usd") ? formatCost(value) : formatNumber(value);
}
