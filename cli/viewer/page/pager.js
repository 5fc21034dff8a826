/** @import { Page } from "./protocol.ts" */
import { byId, onKeys, setText } from "./dom.js";
import { formatNumber } from "./format.js";

/**
 * Sets up the buttons and keys that turn the page, and the field that goes to an id.
 * @param {(pageId: string) => void} onTurn
 * @param {(id: string) => void} onJump
 * @returns {(page: Page | undefined, noun: string) => void} A function that shows where a page
 *   lies. Without a page, it hides the pager.
 */
export function createPager(onTurn, onJump) {
  const jump = byId("jump", "input");
  /** @type {Record<string, string | undefined>} The page that each button leads to. */
  let targets = {};

  /** @param {string} button */
  function turn(button) {
    const pageId = targets[button];
    if (pageId !== undefined) onTurn(pageId);
  }

  function focusJump() {
    jump.focus();
    jump.select();
  }

  for (const button of ["first", "previous", "next", "last"]) {
    byId(`${button}-page`).addEventListener("click", () => turn(button));
  }
  onKeys(document.body, { "[": () => turn("previous"), "]": () => turn("next"), g: focusJump });
  onKeys(jump, { Enter: () => jump.value && onJump(jump.value) });

  return (page, noun) => {
    const { previous, next, last } = page ?? {};
    targets = { first: previous === undefined ? undefined : "", previous, next, last };
    byId("pager").hidden = !page;
    if (!page) return;
    for (const [button, pageId] of Object.entries(targets)) {
      byId(`${button}-page`).ariaDisabled = String(pageId === undefined);
    }
    const [from, to, total] = [page.offset + 1, page.offset + page.count, page.total]
      .map(formatNumber);
    const range = `${noun} ${from} to ${to} of ${total}`;
    setText("page-range", page.count > 0 ? range : `No ${noun.toLowerCase()}`);
  };
}
