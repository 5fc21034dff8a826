/** @import { Rollout, Summary } from "./protocol.ts" */

/**
 * Returns the URL of a file of the run. It includes the version, because otherwise a browser would
 * keep playing a video that has been replaced.
 * @param {string} file
 * @param {string} version
 * @returns {string}
 */
export function urlOf(file, version) {
  return `/${file.split("/").map(encodeURIComponent).join("/")}?v=${encodeURIComponent(version)}`;
}

/**
 * Fetches JSON from the server. Resolves to `undefined` on any failure, because {@link watchRun}
 * already reports problems with the server.
 * @template Reply
 * @param {string} route
 * @param {Record<string, string>} query
 * @returns {Promise<Reply | undefined>}
 */
export function fetchJson(route, query) {
  return fetch(`/api/${route}?${new URLSearchParams(query)}`)
    .then((reply) => reply.ok ? reply.json() : undefined)
    .catch(() => undefined);
}

/**
 * Polls the run while the page is open. It polls less often while nothing changes, and not at all
 * while the page is hidden.
 * @param {(summary: Summary) => void} onChange
 * @param {(message: string) => void} onError Receives an empty string after a successful poll.
 * @returns {Promise<never>}
 */
export async function watchRun(onChange, onError) {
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
      onError(reply.status < 400 ? "" : await reply.text());
    } catch (error) {
      console.warn(error);
      onError('The viewer does not answer. If it was stopped, run "dream view" again.');
    }
    await new Promise((resolve) => {
      wake = () => resolve(undefined);
      setTimeout(() => document.hidden || resolve(undefined), waitMs);
    });
  }
}

/**
 * @typedef {object} EmulatorMarks Records which videos the emulator made.
 * @property {(rollout: Rollout) => boolean | undefined} isEmulated Is `undefined` until known.
 * @property {(rollout: Rollout) => Promise<void>} load Asks the server, unless it is known.
 */

/**
 * Tables written by the vendor's SDK do not record which videos the emulator made. Finding out
 * costs one read per video, so it is done only for videos that come into view.
 * @param {() => void} onLoad
 * @returns {EmulatorMarks}
 */
export function createEmulatorMarks(onLoad) {
  /** @type {Map<string, boolean | undefined>} */
  const known = new Map();
  return {
    isEmulated: ({ emulated, file, version }) => emulated ?? known.get(`${version} ${file}`),
    async load({ emulated, file, version }) {
      const key = `${version} ${file}`;
      if (emulated !== undefined || known.has(key)) return;
      known.set(key, undefined);
      const mark = await fetchJson("emulated", { file });
      if (typeof mark !== "boolean") return void known.delete(key);
      known.set(key, mark);
      onLoad();
    },
  };
}
