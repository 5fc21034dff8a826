// Drives the stand-in Hub, from any runtime.
import { storeAt } from "../../io/store/locate.ts";
import { encodeText, toBase64 } from "../../src/base/bytes.ts";
import { serve } from "./servers.ts";

export const WRITE_TOKEN = "hf_write_token";
export const READ_TOKEN = "hf_read_token";

/** Starts a Hub. The limits that can be replaced are at the top of `hub_server.ts`. */
export async function openHub(limits) {
  const server = await serve("hub", limits);
  const options = { endpoint: server.url, token: WRITE_TOKEN };
  async function control(method, path, body) {
    const reply = await fetch(`${server.url}/control/${path}`, {
      method,
      body: JSON.stringify(body),
    });
    if (!reply.ok) throw new Error(await reply.text());
    return await reply.json();
  }
  const encode = (content) =>
    content === null ? null : toBase64(typeof content === "string" ? encodeText(content) : content);
  return {
    ...server,
    /** What reaches it, with the right to write. */
    options,
    /** Commits bytes or text by path, or deletes with `null`. Resolves to the commit's id. */
    write: (repo, files, { isPrivate } = {}) =>
      control(
        "POST",
        `repos/${repo}${isPrivate ? "?private" : ""}`,
        Object.entries(files).map(([path, content]) => [path, encode(content)]),
      ),
    read: async (repo, path) => (await storeAt(`hf://datasets/${repo}`, options).get(path))?.bytes,
    /** `{ private, files, card, tags, commits: [{ sha, title, paths }] }`, or `null`. */
    repo: (repo) => control("GET", `repos/${repo}`),
    /** See `hub_gate.ts`. */
    inject: (fault) => control("POST", "faults", fault),
    /** Makes the Hub refuse the write token, and resolves to the one that replaces it. */
    renewToken: () => control("POST", "token"),
    heal: () => control("DELETE", "faults"),
    /** The requests since the last call, as `{ route, path, authorization, bytes }`. */
    takeRequests: () => control("DELETE", "requests"),
  };
}
