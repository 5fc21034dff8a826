/** @import { Rollout } from "./protocol.ts" */

/**
 * Makes a search that keeps the items whose text contains every word, ignoring case.
 * @template {object} Item
 * @param {(item: Item) => unknown[]} fieldsOf
 * @returns {(items: readonly Item[], search: string) => readonly Item[]}
 */
export function createSearch(fieldsOf) {
  /** @type {WeakMap<Item, string>} */
  const texts = new WeakMap();
  /** @param {Item} item */
  function textOf(item) {
    const text = texts.get(item) ??
      fieldsOf(item).filter((field) => typeof field === "string").join("\n").toLowerCase();
    texts.set(item, text);
    return text;
  }
  return (items, search) => {
    const words = search.toLowerCase().match(/\S+/g);
    return words
      ? items.filter((item) => words.every((word) => textOf(item).includes(word)))
      : items;
  };
}

/**
 * Sorts by a column and then by id, with `ep_2` before `ep_10`. Rows with no value come last.
 * @param {readonly Rollout[]} rollouts
 * @param {string} column
 * @param {boolean} isReversed
 * @returns {Rollout[]}
 */
export function sorted(rollouts, column, isReversed) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  return [...rollouts].sort((a, b) => {
    const [x, y] = [a.cells[column], b.cells[column]];
    if ((x === undefined) !== (y === undefined)) return x === undefined ? 1 : -1;
    return (x === y ? compare(a.id, b.id) : x < y ? -1 : 1) * (isReversed ? -1 : 1);
  });
}

/**
 * Returns the columns to offer for sorting, with their labels. These are four standard columns and
 * every numeric column whose values differ.
 * @param {readonly Rollout[]} rollouts
 * @returns {Map<string, string>}
 */
export function sortableColumns(rollouts) {
  const columns = new Map([
    ["row_id", "By id"],
    ["saved_at", "By time saved"],
    ["engine_wall_ms", "By engine time"],
    ["estimated_charge_usd", "By cost"],
  ]);
  /** @type {Map<string, number>} */
  const firstSeen = new Map();
  for (const { cells } of rollouts) {
    for (const [column, value] of Object.entries(cells)) {
      if (typeof value !== "number" || columns.has(column)) continue;
      if (!firstSeen.has(column)) firstSeen.set(column, value);
      else if (firstSeen.get(column) !== value) columns.set(column, `By ${column}`);
    }
  }
  return columns;
}
