/** @import { Rollout, Summary } from "./protocol.ts" */
/** @import { EmulatorMarks } from "./api.js" */
import { byId, element, setText } from "./dom.js";
import { formatCost, formatNumber, formatTime } from "./format.js";

/**
 * Shows the totals of the whole run, regardless of the search.
 * @param {Summary} summary
 * @param {EmulatorMarks} marks
 * @returns {void}
 */
export function showTotals({ rollouts, failures }, marks) {
  const frames = sum(numbersIn(rollouts, "frame_count"));
  const unlisted = rollouts.filter((rollout) => rollout.unlisted).length;
  setText("videos-total", formatNumber(rollouts.length));
  if (unlisted > 0) setText("videos-note", `${formatNumber(unlisted)} not in the table`);
  else setText("videos-note", frames > 0 ? `${formatNumber(frames)} frames` : "");

  const rowCount = new Set([...rollouts, ...failures].map(({ id }) => id)).size;
  setText("failed-total", formatNumber(failures.length));
  setText("failed-note", `of ${formatNumber(rowCount)}`);
  byId("failed-total").classList.toggle("bad", failures.length > 0);

  showCost(rollouts, marks);
  showTimes(numbersIn(rollouts, "engine_wall_ms").sort((a, b) => a - b));
}

/**
 * Shows the total cost, with a note on missing prices or emulated videos.
 * @param {readonly Rollout[]} rollouts
 * @param {EmulatorMarks} marks
 * @returns {void}
 */
export function showCost(rollouts, marks) {
  const costs = numbersIn(rollouts, "estimated_charge_usd");
  const unpriced = rollouts.length - costs.length;
  const emulated = rollouts.filter(marks.isEmulated).length;
  let note = costs.length > 0 ? `${formatCost(sum(costs) / costs.length)} a video` : "";
  if (unpriced > 0) note = `${formatNumber(unpriced)} with no price`;
  if (emulated > 0) {
    note = emulated < rollouts.length ? "includes emulated" : "emulated, not charged";
  }
  setText("cost-total", costs.length > 0 ? formatCost(sum(costs)) : "–");
  setText("cost-note", note);
}

/**
 * Shows the median and 95th percentile of the engine times, and draws their histogram.
 * @param {number[]} times The times in milliseconds, in ascending order.
 * @returns {void}
 */
export function showTimes(times) {
  /** @type {(share: number) => string} */
  const percentile = (share) => formatTime(times[Math.max(0, Math.ceil(times.length * share) - 1)]);
  byId("plot").hidden = times.length === 0;
  setText("time-total", times.length > 0 ? percentile(0.5) : "–");
  setText("time-note", times.length > 0 ? `median · p95 ${percentile(0.95)}` : "");
  if (times.length === 0) return;

  // The slowest 1% all go in the last bar. Otherwise one cold start would push every other time
  // into the first bar.
  const [low, high] = [times[0], times[Math.ceil(times.length * 0.99) - 1]];
  const counts = new Array(24).fill(0);
  const width = (high - low) / counts.length;
  for (const time of times) {
    counts[Math.min(counts.length - 1, Math.floor((time - low) / (width || 1)))]++;
  }
  byId("bars").replaceChildren(...counts.map((count, index) => {
    const title = `${formatNumber(count)} from ${formatTime(low + index * width)}`;
    const bar = element("i", { title, className: count > 0 ? "" : "none" });
    bar.style.height = `${count / Math.max(...counts) * 100}%`;
    return bar;
  }));
  setText("fastest", formatTime(low));
  setText("slowest", formatTime(high) + (high < times[times.length - 1] ? "+" : ""));
  byId("plot").ariaLabel = `Engine times, from ${percentile(0)} to ${percentile(1)}`;
}

/**
 * Returns the values in a column that are numbers.
 * @param {readonly Rollout[]} rollouts
 * @param {string} column
 * @returns {number[]}
 */
export function numbersIn(rollouts, column) {
  return rollouts.map(({ cells }) => cells[column]).filter((cell) => typeof cell === "number");
}

/**
 * Adds up numbers.
 * @param {number[]} numbers
 * @returns {number}
 */
export function sum(numbers) {
  return numbers.reduce((total, each) => total + each, 0);
}
