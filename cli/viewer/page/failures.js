/** @import { Failure } from "./protocol.ts" */
import { byId, element } from "./dom.js";

/**
 * Sets up the list of failed rows, which grows a page at a time.
 * @returns {(failures: readonly Failure[]) => void} A function that shows the given failures.
 */
export function createFailureList() {
  const pageSize = 200;
  let limit = pageSize;
  /** @type {readonly Failure[]} */
  let all = [];
  let drawnJson = "";

  /** @param {readonly Failure[]} failures */
  function show(failures) {
    all = failures;
    const shown = all.slice(0, limit);
    byId("more-failures").hidden = all.length <= limit;
    // Redrawing an unchanged list would clear the user's text selection.
    if (drawnJson === JSON.stringify(shown)) return;
    drawnJson = JSON.stringify(shown);
    byId("failure-list").replaceChildren(...shown.map(failureItem));
  }

  byId("more-failures").addEventListener("click", () => {
    limit += pageSize;
    show(all);
  });
  return show;
}

/**
 * Makes the list item for one failed row.
 * @param {Failure} failure
 * @returns {HTMLElement}
 */
export function failureItem({ id, error, message, notes }) {
  return element(
    "li",
    {},
    element("b", {}, id),
    element("span", { className: "badge error" }, error),
    element("small", {}, notes.join(" · ")),
    element("p", {}, message),
  );
}
