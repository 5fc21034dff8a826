/** @import { Rollout } from "./protocol.ts" */
/** @import { EmulatorMarks } from "./api.js" */
import { urlOf } from "./api.js";
import { element, setPlaying, setSource } from "./dom.js";
import { formatCell } from "./format.js";

/**
 * @typedef {object} Card One video in the grid.
 * @property {HTMLElement} node
 * @property {(rollout: Rollout, column: string) => void} update Sets the caption and badges.
 * @property {(isPlaying: boolean) => void} load Loads the video, and plays or pauses it.
 * @property {() => void} remove
 */

/**
 * Makes a card, which fetches nothing until `load` is called.
 * @param {Rollout} rollout
 * @param {EmulatorMarks} marks
 * @returns {Card}
 */
export function createCard(rollout, marks) {
  const badges = element("span", { className: "badges" });
  const value = element("small");
  const node = element(
    "div",
    { className: "card", role: "option" },
    element("div", { className: "screen" }, badges),
    element("p", {}, element("b", { title: rollout.id }, rollout.id), value),
  );
  /** @type {HTMLVideoElement | undefined} Created on demand: most cards only scroll past. */
  let video;
  let playsWithoutHover = false;
  node.addEventListener("pointerenter", () => video && setPlaying(video, true));
  node.addEventListener("pointerleave", () => video && setPlaying(video, playsWithoutHover));

  function addVideo() {
    const added = element("video", { muted: true, loop: true, playsInline: true, tabIndex: -1 });
    added.addEventListener("loadeddata", () => node.className = "card ready");
    added.addEventListener("error", () => node.className = "card broken");
    badges.before(added);
    return added;
  }

  return {
    node,
    update(latest, column) {
      rollout = latest;
      value.textContent = formatCell(column, rollout.cells[column]);
      badges.replaceChildren(...badgesOf(rollout, marks));
    },
    load(isPlaying) {
      video ??= addVideo();
      const url = urlOf(rollout.file, rollout.version);
      if (video.getAttribute("src") !== url) setSource(video, url);
      playsWithoutHover = isPlaying;
      setPlaying(video, isPlaying || node.matches(":hover"));
      marks.load(rollout);
    },
    remove() {
      if (video) setSource(video);
      node.remove();
    },
  };
}

/**
 * Makes the badges that apply to a video.
 * @param {Rollout} rollout
 * @param {EmulatorMarks} marks
 * @returns {HTMLElement[]}
 */
export function badgesOf(rollout, marks) {
  /** @type {[boolean | undefined, string, string][]} */
  const badges = [
    [marks.isEmulated(rollout), "emulated", "Made by the emulator, which predicts nothing"],
    [rollout.unlisted, "unlisted", "Not in the table: its run is still going, or was killed"],
    [Boolean(rollout.recorded), "recorded", "Has the recorded clip to compare with"],
  ];
  return badges.filter(([applies]) => applies).map(([, name, title]) =>
    element(
      "span",
      { className: `badge ${name}`, title },
      name === "recorded" ? "+ recorded" : name,
    )
  );
}
