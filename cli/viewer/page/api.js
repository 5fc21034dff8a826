/** @import { Rollout, Summary } from "./protocol.ts" */

/**
 * Where a file of the run is served. Without the version, a browser would go on playing a video
 * that has been replaced.
 * @param {string} file
 * @param {string} version
 * @returns {string}
 */
export function urlOf(file, version) {
  return `/${file.split("/").map(encodeURIComponent).join("/")}?v=${encodeURIComponent(version)}`;
}

/**
 * Asks the server. Gives `undefined` if there is no answer, which {@link watchRun} will explain.
 * @template Reply
 * @param {string} route
 * @param {Record<string, string>} query
 * @returns {Promise<Reply | undefined>}
 */
export function ask(route, query) {
  return fetch(`/api/${route}?${new URLSearchParams(query)}`)
    .then((reply) => reply.ok ? reply.json() : undefined)
    .catch(() => undefined);
}

/**
 * Follows the run for as long as the page is open: less often while nothing changes, and not at
 * all while the page is hidden.
 * @param {(summary: Summary) => void} onChange
 * @param {(message: string) => void} onTrouble Called with no text when all is well.
 * @returns {Promise<never>}
 */
export async function watchRun(onChange, onTrouble) {
  const [shortestMs, longestMs] = [1000, 15_000];
  let waitMs = shortestMs;
  let etag = "";
  let wake = () => {};
  document.addEventListener("visibilitychange", () => document.hidden || wake());
  addEventListener("focus", () => wake());

  for (;;) {
    waitMs = Math.min(longestMs, waitMs * 1.2);
    try {
      const reply = await fetch("/api/run", { headers: { "If-None-Match": etag } });
      if (reply.ok) {
        onChange(await reply.json());
        etag = reply.headers.get("ETag") ?? "";
        waitMs = shortestMs;
      }
      onTrouble(reply.status < 400 ? "" : await reply.text());
    } catch (error) {
      console.warn(error);
      onTrouble('The viewer does not answer. If it was stopped, run "dream view" again.');
    }
    await new Promise((resolve) => {
      wake = () => resolve(undefined);
      setTimeout(() => document.hidden || resolve(undefined), waitMs);
    });
  }
}

/**
 * @typedef {object} Marks Knows which videos are the emulator's.
 * @property {(rollout: Rollout) => boolean | undefined} of
 * @property {(rollout: Rollout) => Promise<void>} learn
 */

/**
 * The vendor's tables do not say which videos are the emulator's. Finding out costs a read of
 * each, so it is done only for those that come into view.
 * @param {() => void} onLearn
 * @returns {Marks}
 */
export function createMarks(onLearn) {
  /** @type {Map<string, boolean | undefined>} */
  const learnt = new Map();
  return {
    of: ({ emulated, file, version }) => emulated ?? learnt.get(`${version} ${file}`),
    async learn({ emulated, file, version }) {
      const key = `${version} ${file}`;
      if (emulated !== undefined || learnt.has(key)) return;
      learnt.set(key, undefined);
      const mark = await ask("emulated", { file });
      if (typeof mark !== "boolean") return void learnt.delete(key);
      learnt.set(key, mark);
      onLearn();
    },
  };
}
