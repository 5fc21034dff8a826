/** @import { Rollout } from "./protocol.ts" */
/** @import { EmulatorMarks } from "./api.js" */
/** @import { Card } from "./card.js" */
import { createCard } from "./card.js";
import { byId, onKeys } from "./dom.js";

/**
 * @typedef {object} Grid
 * @property {(rollouts: readonly Rollout[], column: string) => void} show
 *   Shows the rollouts, with the column's values as captions.
 * @property {(id: string) => void} select Selects a card and scrolls to it.
 * @property {(isPlaying: boolean) => void} play
 */

/**
 * Sets up the grid. Only the cards in view exist, and they load once scrolling has slowed.
 * @param {EmulatorMarks} marks
 * @param {(id: string) => void} onOpen
 * @returns {Grid}
 */
export function createGrid(marks, onOpen) {
  const [loadDelayMs, slowScrollPx] = [100, 16];
  const grid = byId("grid");
  /** @type {Map<string, Card>} */
  const cards = new Map();
  /** @type {readonly Rollout[]} */
  let rollouts = [];
  let column = "";
  let selected = "";
  let isPlaying = false;
  let layout = measureGrid(grid);
  let loadTimer = 0;
  let lastScroll = 0;
  let nextCardNumber = 0;

  /** @type {(id: string | undefined) => number} */
  const indexOf = (id) => rollouts.findIndex((rollout) => rollout.id === id);
  /** @type {(index: number) => number} */
  const topOf = (index) => Math.floor(index / layout.columns) * layout.rowHeight;
  /** Returns how many pixels of the grid have scrolled under the toolbar. */
  const scrolled = () =>
    byId("toolbar").getBoundingClientRect().bottom - grid.getBoundingClientRect().top;
  const firstInView = () => Math.max(0, Math.floor(scrolled() / layout.rowHeight)) * layout.columns;
  const endOfView = () =>
    Math.ceil((innerHeight - grid.getBoundingClientRect().top) / layout.rowHeight) * layout.columns;

  function draw() {
    const { columns, step } = layout;
    const first = Math.max(0, firstInView() - columns);
    const nearView = grid.hidden
      ? []
      : rollouts.slice(first, Math.max(first, endOfView() + columns));
    const ids = new Set(nearView.map(({ id }) => id));
    for (const [id, card] of cards) if (!ids.has(id) && cards.delete(id)) card.remove();

    for (const [offset, rollout] of nearView.entries()) {
      const { node } = cards.get(rollout.id) ?? addCard(rollout);
      const index = first + offset;
      node.style.translate = `${index % columns * step}px ${topOf(index)}px`;
      node.ariaPosInSet = String(index + 1);
      node.ariaSetSize = String(rollouts.length);
      node.ariaSelected = String(rollout.id === selected);
    }
    grid.setAttribute("aria-activedescendant", cards.get(selected)?.node.id ?? "");
    scheduleLoad();
  }

  /** Loads the videos after a short delay. Fast scrolling restarts the delay. */
  function scheduleLoad() {
    const isScrollingFast = Math.abs(scrollY - lastScroll) > slowScrollPx;
    lastScroll = scrollY;
    if (loadTimer && !isScrollingFast) return;
    clearTimeout(loadTimer);
    loadTimer = setTimeout(load, loadDelayMs);
  }

  /** Loads the video of every card. Cards just outside the view are loaded but do not play. */
  function load() {
    loadTimer = 0;
    const [first, end] = [firstInView(), endOfView()];
    for (const card of cards.values()) {
      const index = Number(card.node.ariaPosInSet) - 1;
      card.load(isPlaying && index >= first && index < end);
    }
  }

  /** @param {Rollout} rollout */
  function addCard(rollout) {
    const card = createCard(rollout, marks);
    card.update(rollout, column);
    card.node.id = `card-${nextCardNumber++}`;
    card.node.addEventListener("click", () => onOpen(rollout.id));
    grid.append(card.node);
    cards.set(rollout.id, card);
    return card;
  }

  /**
   * Lays out these rollouts, and scrolls so that the first visible card stays in place.
   * @param {readonly Rollout[]} next
   */
  function arrange(next) {
    const inView = scrolled() > 0 ? firstInView() : -1;
    const [anchor, anchorTop, scrollBefore] = [rollouts[inView]?.id, topOf(inView), scrollY];
    rollouts = next;
    if (!grid.hidden) layout = measureGrid(grid);
    grid.style.setProperty("--card-width", `${layout.width}px`);
    grid.style.height = `${topOf(rollouts.length + layout.columns - 1)}px`;
    const moved = indexOf(anchor) < 0 ? 0 : topOf(indexOf(anchor)) - anchorTop;
    if (moved !== 0) scrollTo(0, scrollBefore + moved);
    draw();
  }

  /** @param {number} index */
  function selectAt(index) {
    if (rollouts.length === 0) return;
    index = Math.max(0, Math.min(rollouts.length - 1, index));
    selected = rollouts[index].id;
    const above = topOf(index) - scrolled() - 8;
    const below = grid.getBoundingClientRect().top + topOf(index) + layout.rowHeight - innerHeight;
    scrollBy(0, above < 0 ? above : Math.max(0, below));
    draw();
  }

  /** @type {(by: number) => void} */
  const move = (by) => selectAt(indexOf(selected) < 0 ? firstInView() : indexOf(selected) + by);
  const pageSize = () =>
    Math.max(1, Math.floor(innerHeight / layout.rowHeight) - 1) * layout.columns;
  const open = () => indexOf(selected) >= 0 && onOpen(selected);
  onKeys(grid, {
    ArrowLeft: () => move(-1),
    ArrowRight: () => move(1),
    ArrowUp: () => move(-layout.columns),
    ArrowDown: () => move(layout.columns),
    PageUp: () => move(-pageSize()),
    PageDown: () => move(pageSize()),
    Home: () => selectAt(0),
    End: () => selectAt(Infinity),
    Enter: open,
    " ": open,
  });
  // Select a card when Tab focuses the grid, because nothing else shows that it has the focus.
  grid.addEventListener("keyup", ({ key }) => key === "Tab" && move(0));
  addEventListener("scroll", draw, { passive: true });
  addEventListener("resize", () => arrange(rollouts));

  return {
    show(next, nextColumn) {
      column = nextColumn;
      for (const rollout of next) cards.get(rollout.id)?.update(rollout, column);
      arrange(next);
    },
    select: (id) => indexOf(id) >= 0 && selectAt(indexOf(id)),
    play(shouldPlay) {
      isPlaying = shouldPlay;
      draw();
    },
  };
}

/**
 * Works out how cards fill the grid's width, in pixels.
 * @param {HTMLElement} grid
 * @returns {{ columns: number, width: number, step: number, rowHeight: number }}
 */
export function measureGrid({ clientWidth }) {
  const [narrowest, gap] = clientWidth < 600 ? [140, 10] : [220, 16];
  const captionHeight = 32;
  const columns = Math.max(1, Math.floor((clientWidth + gap) / (narrowest + gap)));
  const step = (clientWidth + gap) / columns;
  const width = step - gap;
  return { columns, width, step, rowHeight: Math.round(width * 3 / 4) + captionHeight + gap };
}
