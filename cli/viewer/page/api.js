/** @import { PageQuery, Rollout, Summary } from "./protocol.ts" */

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
 * @param {() => Required<PageQuery>} queryOf Returns the pages to ask for.
 * @param {(summary: Summary) => void} onChange
 * @param {(message: string) => void} onError Receives an empty string after a successful poll.
 * @returns {() => void} A function that asks again at once, and drops any reply on its way.
 */
export function watchRun(queryOf, onChange, onError) {
  const [shortestMs, longestMs] = [1000, 15_000];
  let waitMs = shortestMs;
  let etag = "";
  let request = new AbortController();
  let wake = () => {};
  document.addEventListener("visibilitychange", () => document.hidden || wake());
  addEventListener("focus", () => wake());

  /** @param {AbortSignal} signal */
  async function poll(signal) {
    const query = new URLSearchParams(Object.entries(queryOf()).filter(([, id]) => id));
    const url = query.size > 0 ? `/api/run?${query}` : "/api/run";
    const reply = await fetch(url, { headers: { "If-None-Match": etag }, signal });
    if (reply.ok) {
      const summary = await reply.json();
      signal.throwIfAborted();
      onChange(summary);
      etag = reply.headers.get("ETag") ?? "";
      waitMs = shortestMs;
    }
    onError(reply.status < 400 ? "" : await reply.text());
  }

  async function keepPolling() {
    for (;;) {
      waitMs = Math.min(longestMs, waitMs * 1.2);
      const { signal } = request = new AbortController();
      await poll(signal).catch((error) => {
        if (signal.aborted) return;
        console.warn(error);
        onError('The viewer does not answer. If it was stopped, run "dream view" again.');
      });
      if (signal.aborted) continue;
      await new Promise((resolve) => {
        wake = () => resolve(undefined);
        setTimeout(() => document.hidden || resolve(undefined), waitMs);
      });
    }
  }

  keepPolling();
  return () => {
    etag = "";
    request.abort();
    wake();
  };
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
