/** @import { Paging, Rollout, Summary } from "./protocol.ts" */
/** @import { EmulatorMarks } from "./api.js" */
import { byId, element, setText } from "./dom.js";
import { formatCost, formatNumber, formatTime } from "./format.js";

/**
 * Shows the totals, regardless of the search. The engine times are those of the page shown.
 * @param {Summary} summary
 * @param {EmulatorMarks} marks
 * @returns {void}
 */
export function showTotals(summary, marks) {
  const { rollouts, failures, paging } = summary;
  byId("totals").classList.toggle("paged", paging !== undefined);
  if (paging) showPagedCounts(paging, failures.length - paging.failures.count);
  else showCounts(summary);
  byId("failed-total").classList.toggle("bad", (paging?.failures.total ?? failures.length) > 0);
  showCost(summary, marks);
  showTimes(numbersIn(rollouts, "engine_wall_ms").sort((a, b) => a - b));
}

/**
 * Shows the numbers of videos and failures of a run that has many pages.
 * @param {Paging} paging
 * @param {number} missing How many rows of the page shown have no video.
 * @returns {void}
 */
export function showPagedCounts({ rows, failures }, missing) {
  setText("videos-total", formatNumber(rows.total));
  setText("videos-note", missing > 0 ? `${formatNumber(missing)} missing on this page` : "");
  setText("failed-total", formatNumber(failures.total));
  setText("failed-note", "");
}

/**
 * Shows the numbers of videos and failures of a run that has one page.
 * @param {Summary} summary
 * @returns {void}
 */
export function showCounts({ rollouts, failures, hasMoreUnlisted }) {
  const frames = sum(numbersIn(rollouts, "frame_count"));
  const unlisted = rollouts.filter((rollout) => rollout.unlisted).length;
  const more = hasMoreUnlisted ? ", and more that are not shown" : "";
  setText("videos-total", formatNumber(rollouts.length) + (hasMoreUnlisted ? "+" : ""));
  if (unlisted > 0) setText("videos-note", `${formatNumber(unlisted)} not in the table${more}`);
  else setText("videos-note", frames > 0 ? `${formatNumber(frames)} frames` : "");

  const rowCount = new Set([...rollouts, ...failures].map(({ id }) => id)).size;
  setText("failed-total", formatNumber(failures.length));
  setText("failed-note", `of ${formatNumber(rowCount)}`);
}

/**
 * Shows the total cost, with a note on missing prices or emulated videos.
 * @param {Summary} summary
 * @param {EmulatorMarks} marks
 * @returns {void}
 */
export function showCost({ rollouts, paging }, marks) {
  const costs = numbersIn(rollouts, "estimated_charge_usd");
  const unpriced = rollouts.length - costs.length;
  const emulated = rollouts.filter(marks.isEmulated).length;
  if (paging) return showPagedCost(paging, { hasPrices: costs.length > 0, emulated });
  let note = costs.length > 0 ? `${formatCost(sum(costs) / costs.length)} a video` : "";
  if (unpriced > 0) note = `${formatNumber(unpriced)} with no price`;
  if (emulated > 0) {
    note = emulated < rollouts.length ? "includes emulated" : "emulated, not charged";
  }
  setText("cost-total", costs.length > 0 ? formatCost(sum(costs)) : "–");
  setText("cost-note", note);
}

/**
 * Shows the total cost of a run that has many pages.
 * @param {Paging} paging
 * @param {{ hasPrices: boolean, emulated: number }} shown Facts about the page shown.
 * @returns {void}
 */
export function showPagedCost({ realUsd, emulatedUsd }, { hasPrices, emulated }) {
  const usd = realUsd + emulatedUsd;
  let note = emulatedUsd > 0 || emulated > 0 ? "includes emulated" : "";
  if (emulatedUsd > 0 && realUsd === 0) note = "emulated, not charged";
  setText("cost-total", usd > 0 || hasPrices ? formatCost(usd) : "–");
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
