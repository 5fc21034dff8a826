/** @import { Failure, Rollout, Summary } from "./protocol.ts" */
import { createEmulatorMarks, watchRun } from "./api.js";
import { createDetail } from "./detail.js";
import { allowsAutoplay, byId, element, onKeys, setText } from "./dom.js";
import { createFailureList } from "./failures.js";
import { formatNumber } from "./format.js";
import { createGrid } from "./grid.js";
import { createSearch, sortableColumns, sorted } from "./query.js";
import { showCost, showTotals } from "./totals.js";

/** @returns {void} Sets up the page and starts polling the run. */
export function start() {
  const liveBadgeMs = 15_000;
  const [search, sort] = [byId("search", "input"), byId("sort", "select")];
  /** @type {Summary | undefined} */
  let summary;
  /** @type {readonly Rollout[]} */
  let ordered = [];
  let isReversed = false;
  let isPlaying = allowsAutoplay();
  let [liveTimer, marksTimer] = [0, 0];

  const marks = createEmulatorMarks(() => {
    clearTimeout(marksTimer);
    marksTimer = setTimeout(() => {
      showCost(ordered, marks);
      showLists();
    }, 50);
  });
  /** @type {(rollout: Rollout) => unknown[]} */
  const fieldsOfRollout = ({ id, cells }) => [id, ...Object.values(cells)];
  const findRollouts = createSearch(fieldsOfRollout);
  const findFailures = createSearch((/** @type {Failure} */ f) => Object.values(f).flat());
  const showFailures = createFailureList();
  const grid = createGrid(marks, (id) => detail.open(id));
  const detail = createDetail(marks, (id) => {
    if (id === undefined) focusGrid();
    else grid.select(id);
    grid.play(isPlaying && id === undefined);
  });

  function showLists() {
    if (!summary) return;
    const rollouts = findRollouts(ordered, search.value);
    const failures = findFailures(summary.failures, search.value);
    setText("videos-count", formatNumber(rollouts.length));
    setText("failed-count", formatNumber(failures.length));
    grid.show(rollouts, sort.value === "row_id" ? "engine_wall_ms" : sort.value);
    detail.update(rollouts);
    showFailures(failures);

    const emptyText = byId("grid").hidden
      ? "No row has failed."
      : "No videos yet. They will appear here.";
    setText("empty", search.value.trim() ? `Nothing matches “${search.value.trim()}”.` : emptyText);
    byId("empty").hidden = (byId("grid").hidden ? failures : rollouts).length > 0;
  }

  function sortAndShow() {
    ordered = sorted(summary?.rollouts ?? [], sort.value, isReversed);
    showLists();
  }

  /** @param {Summary} latest */
  function showSummary(latest) {
    const isFirst = !summary;
    summary = latest;
    document.title = `${summary.name} · dream view`;
    setText("name", summary.name);
    showTotals(summary, marks);
    for (const [value, text] of sortableColumns(summary.rollouts)) {
      const isOffered = [...sort.options].some((option) => option.value === value);
      if (!isOffered) sort.add(element("option", { value }, text));
    }
    sortAndShow();
    if (isFirst) return showFirstView(summary);
    byId("live").hidden = false;
    clearTimeout(liveTimer);
    liveTimer = setTimeout(() => byId("live").hidden = true, liveBadgeMs);
  }

  /** @param {Summary} first */
  function showFirstView({ rollouts, failures }) {
    if (rollouts.length === 0 && failures.length > 0) return showTab("failed");
    if (document.activeElement === document.body) focusGrid();
    openLinkedRollout();
  }

  function openLinkedRollout() {
    const id = new URLSearchParams(location.hash.slice(1)).get("id");
    if (id !== null) detail.open(id);
  }

  /** @param {"videos" | "failed"} tab */
  function showTab(tab) {
    byId("grid").hidden = byId("arrange").inert = tab !== "videos";
    byId("failures").hidden = tab !== "failed";
    byId("videos-tab").ariaPressed = String(tab === "videos");
    byId("failed-tab").ariaPressed = String(tab === "failed");
    scrollToFirstResult();
    showLists();
  }

  /** Scrolls back to the first result. */
  function scrollToFirstResult() {
    const top = byId("grid").parentElement?.offsetTop ?? 0;
    scrollTo(0, Math.min(scrollY, Math.floor(top - byId("toolbar").offsetHeight)));
  }

  /** @param {boolean} shouldPlay */
  function playAll(shouldPlay) {
    isPlaying = shouldPlay;
    byId("autoplay").ariaPressed = String(isPlaying);
    grid.play(isPlaying && !byId("detail", "dialog").open);
  }

  function onSortChange() {
    byId("reverse").ariaPressed = String(isReversed);
    scrollToFirstResult();
    sortAndShow();
  }

  function focusGrid() {
    byId("grid").focus({ preventScroll: true });
  }

  search.addEventListener("input", () => {
    scrollToFirstResult();
    showLists();
  });
  sort.addEventListener("change", onSortChange);
  byId("reverse").addEventListener("click", () => {
    isReversed = !isReversed;
    onSortChange();
  });
  byId("autoplay").addEventListener("click", () => playAll(!isPlaying));
  byId("videos-tab").addEventListener("click", () => showTab("videos"));
  byId("failed-tab").addEventListener("click", () => showTab("failed"));
  onKeys(search, { Enter: focusGrid, ArrowDown: focusGrid });
  onKeys(document.body, { "/": () => search.focus(), p: () => playAll(!isPlaying) });
  addEventListener("hashchange", openLinkedRollout);

  playAll(isPlaying);
  watchRun(showSummary, (message) => {
    setText("trouble", message);
    byId("trouble").hidden = !message;
  });
}
