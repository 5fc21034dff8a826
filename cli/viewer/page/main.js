/** @import { Failure, Rollout, Summary } from "./protocol.ts" */
/** @import { Move } from "./navigation.js" */
import { createEmulatorMarks } from "./api.js";
import { createDetail } from "./detail.js";
import { allowsAutoplay, byId, element, onKeys, setText } from "./dom.js";
import { createFailureList } from "./failures.js";
import { formatNumber } from "./format.js";
import { createGrid } from "./grid.js";
import { createNavigation } from "./navigation.js";
import { createPager } from "./pager.js";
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
      if (summary) showCost(summary, marks);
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
    navigation.setOpen(id);
    if (id === undefined) focusGrid();
    else grid.select(id);
    grid.play(isPlaying && id === undefined);
  });
  const navigation = createNavigation(showSummary);
  const listShown = () => byId("grid").hidden ? "failures" : "rows";
  const showPager = createPager((pageId) => navigation.turn(listShown(), pageId), navigation.jump);

  function showLists() {
    if (!summary) return;
    const rollouts = findRollouts(ordered, search.value);
    const failures = findFailures(summary.failures, search.value);
    const { paging } = summary;
    const words = search.value.trim();
    /** @type {(list: "rows" | "failures") => number} A search counts only the page shown. */
    const onOtherPages = (list) => paging && !words ? paging[list].total - paging[list].count : 0;
    setText("videos-count", formatNumber(rollouts.length + onOtherPages("rows")));
    setText("failed-count", formatNumber(failures.length + onOtherPages("failures")));
    showPager(paging?.[listShown()], listShown() === "rows" ? "Rows" : "Failures");
    grid.show(rollouts, sort.value === "row_id" ? "engine_wall_ms" : sort.value);
    detail.update(rollouts);
    showFailures(failures);

    const noVideos = paging ? "No videos on this page." : "No videos yet. They will appear here.";
    const emptyText = byId("grid").hidden ? "No row has failed." : noVideos;
    const noMatch = `Nothing ${paging ? "on this page " : ""}matches “${words}”.`;
    setText("empty", words ? noMatch : emptyText);
    byId("empty").hidden = (byId("grid").hidden ? failures : rollouts).length > 0;
  }

  function sortAndShow() {
    ordered = sorted(summary?.rollouts ?? [], sort.value, isReversed);
    showLists();
  }

  /**
   * @param {Summary} latest
   * @param {Move | undefined} move
   */
  function showSummary(latest, move) {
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
    if (isFirst) showFirstView(summary);
    if (move) return finishMove(summary, move);
    byId("live").hidden = false;
    clearTimeout(liveTimer);
    liveTimer = setTimeout(() => byId("live").hidden = true, liveBadgeMs);
  }

  /** @param {Summary} first */
  function showFirstView({ rollouts, failures }) {
    if (rollouts.length === 0 && failures.length > 0) return showTab("failed");
    if (document.activeElement === document.body) focusGrid();
  }

  /**
   * Shows the top of a new page, or the row that was asked for.
   * @param {Summary} arrived
   * @param {Move} move
   */
  function finishMove({ rollouts, failures, paging }, { id }) {
    if (!paging) return id === undefined ? undefined : detail.open(id);
    setText("notice", "");
    const isVideo = rollouts.some((rollout) => rollout.id === id);
    if (!isVideo) byId("detail", "dialog").close();
    if (id === undefined) return scrollToFirstResult();

    const isFailure = !isVideo && failures.some((failure) => failure.id === id);
    search.value = isFailure ? id : "";
    showTab(isFailure ? "failed" : "videos");
    if (isVideo) return detail.open(id);
    if (isFailure) return;
    setText("notice", `No row has the id “${id}”. This is the page where it would be.`);
    const nearest = rollouts.find((rollout) => rollout.id > id) ?? rollouts.at(-1);
    if (nearest) grid.select(nearest.id);
  }

  /** @param {"videos" | "failed"} tab */
  function showTab(tab) {
    byId("grid").hidden = byId("arrange").inert = tab !== "videos";
    byId("failures").hidden = tab !== "failed";
    setText("notice", "");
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

  playAll(isPlaying);
}
