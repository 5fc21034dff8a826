/** @import { Details, Rollout } from "./protocol.ts" */
/** @import { EmulatorMarks } from "./api.js" */
import { fetchJson } from "./api.js";
import { badgesOf } from "./card.js";
import { byId, element, onKeys, setText } from "./dom.js";
import { formatNumber } from "./format.js";
import { createPlayer } from "./player.js";

/**
 * @typedef {object} Detail
 * @property {(id: string) => void} open
 * @property {(rollouts: readonly Rollout[]) => void} update Sets the list to step through.
 */

/**
 * Sets up the dialog that shows one rollout.
 * @param {EmulatorMarks} marks
 * @param {(id: string | undefined) => void} onMove Receives the id shown, or `undefined` on close.
 * @returns {Detail}
 */
export function createDetail(marks, onMove) {
  const dialog = byId("detail", "dialog");
  const player = createPlayer();
  /** @type {readonly Rollout[]} */
  let rollouts = [];
  /** @type {Rollout | undefined} */
  let shown;

  /** @type {(id: string | undefined) => number} */
  const indexOf = (id) => rollouts.findIndex((rollout) => rollout.id === id);

  /** @param {number} index */
  function show(index) {
    const [before, rollout] = [shown, rollouts[index]];
    if (!rollout) return;
    shown = rollout;
    setText("detail-id", rollout.id);
    setText("place", `${formatNumber(index + 1)} of ${formatNumber(rollouts.length)}`);
    byId("detail-badges").replaceChildren(...badgesOf(rollout, marks));
    byId("previous").ariaDisabled = String(index === 0);
    byId("next").ariaDisabled = String(index === rollouts.length - 1);
    if (JSON.stringify(before) === JSON.stringify(rollout)) return;
    if (before?.id !== rollout.id || before.version !== rollout.version) player.load(rollout);
    marks.load(rollout);
    loadDetails(rollout);
  }

  /** @param {Rollout} rollout */
  async function loadDetails({ id }) {
    /** @type {Details | undefined} */
    const details = await fetchJson("rollout", { id });
    if (shown?.id !== id) return;
    player.setFrameCount(details?.frameCount);
    byId("metadata").replaceChildren(
      ...(details?.metadata ?? []).map(([name, text]) =>
        element("div", {}, element("dt", {}, name), element("dd", {}, text))
      ),
    );
  }

  /** @param {number} index */
  function openAt(index) {
    if (!rollouts[index]) return;
    const { id } = rollouts[index];
    show(index);
    if (!dialog.open) dialog.showModal();
    onMove(id);
  }

  const previous = () => openAt(indexOf(shown?.id) - 1);
  const next = () => openAt(indexOf(shown?.id) + 1);
  byId("previous").addEventListener("click", previous);
  byId("next").addEventListener("click", next);
  onKeys(dialog, { ArrowUp: previous, ArrowDown: next });
  byId("close").addEventListener("click", () => dialog.close());
  dialog.addEventListener("pointerdown", ({ target }) => target === dialog && dialog.close());
  dialog.addEventListener("close", () => {
    // The `close` event is asynchronous, so another rollout may have been opened in the meantime.
    if (dialog.open) return;
    shown = undefined;
    player.load();
    byId("metadata").replaceChildren();
    onMove(undefined);
  });

  return {
    open: (id) => openAt(indexOf(id)),
    update(latest) {
      rollouts = latest;
      show(indexOf(shown?.id));
    },
  };
}
