/** @import { PageQuery, Summary } from "./protocol.ts" */
import { watchRun } from "./api.js";
import { byId, setText } from "./dom.js";

/**
 * @typedef {object} Move A change of page that the user asked for.
 * @property {string} [id] The row to show on arrival.
 */

/**
 * @typedef {object} Navigation
 * @property {(list: keyof PageQuery, pageId: string) => void} turn Goes to a page of a list.
 * @property {(id: string) => void} jump Goes to the pages that hold an id.
 * @property {(id: string | undefined) => void} setOpen Notes which video is open, if any.
 */

/**
 * Follows the run on the pages that the user chooses, and keeps the address in step with them.
 * @param {(summary: Summary, move: Move | undefined) => void} onSummary Also receives the move
 *   that led to the summary, unless the run has merely changed. Opening the viewer is a move.
 * @returns {Navigation}
 */
export function createNavigation(onSummary) {
  const query = { rows: "", failures: "" };
  /** @type {Move | undefined} */
  let pendingMove;
  /** @type {string | undefined} */
  let page;

  function readAddress() {
    const { page = "", id } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
    query.rows = id ?? page;
    query.failures = id ?? query.failures;
    return { id };
  }

  /** @param {Move} move */
  function startMove(move) {
    pendingMove = move;
    byId("pager").ariaBusy = "true";
    askAgain();
  }

  /** @param {string} link */
  function follow(link) {
    if (link !== location.pathname + location.hash) history.pushState(null, "", link);
    startMove(readAddress());
  }

  /** @param {Summary} summary */
  function onReply(summary) {
    const move = pendingMove;
    pendingMove = undefined;
    page = summary.paging?.rows.id;
    byId("pager").ariaBusy = "false";
    onSummary(summary, move);
  }

  pendingMove = readAddress();
  const askAgain = watchRun(() => query, onReply, (message) => {
    setText("trouble", message);
    byId("trouble").hidden = !message;
  });
  addEventListener("hashchange", () => startMove(readAddress()));

  return {
    turn(list, pageId) {
      if (list === "rows") return follow(linkTo({ page: pageId }));
      query.failures = pageId;
      startMove({});
    },
    jump: (id) => follow(linkTo({ id })),
    setOpen(id) {
      if (pendingMove) return;
      // If a running job divides the page, the half with the open video stays in view.
      query.rows = id ?? query.rows;
      history.replaceState(null, "", linkTo({ page, id }));
    },
  };
}

/**
 * Returns the link to a page, and to a video on it.
 * @param {{ page?: string, id?: string }} target The first page needs no `page`.
 * @returns {string}
 */
export function linkTo({ page, id }) {
  const fields = new URLSearchParams({ ...page && { page }, ...id !== undefined && { id } });
  return fields.size > 0 ? `/#${fields}` : "/";
}
