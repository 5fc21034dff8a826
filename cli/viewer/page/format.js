/**
 * Writes a number, as `1,200`.
 * @param {number} value
 * @returns {string}
 */
export function formatNumber(value) {
  return value.toLocaleString("en", { maximumFractionDigits: 4 });
}

/**
 * Writes a time, as `840 ms` or `2.61 s`.
 * @param {number} ms
 * @returns {string}
 */
export function formatTime(ms) {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toPrecision(3))} s`;
}

/**
 * Writes dollars: a small sum to the mil, and a large one to the cent.
 * @param {number} usd
 * @returns {string}
 */
export function formatCost(usd) {
  const minimumFractionDigits = usd > 0 && usd < 100 ? 4 : 2;
  return usd.toLocaleString("en", { style: "currency", currency: "USD", minimumFractionDigits });
}

/**
 * Writes a cell in a few characters, with its unit if the column's name has one.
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
