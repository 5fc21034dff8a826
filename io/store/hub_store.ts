import * as z from "zod/mini";
import { StorageError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { toArray } from "../../src/base/streams.ts";
import { describe } from "../../src/base/text.ts";
import type { Reply } from "../../src/http/exchange.ts";
import { type HubConnection, readReply } from "./hub_connection.ts";
import { type HubLocation, hubUri } from "./hub_location.ts";
import { errorCodeOf } from "./hub_refusal.ts";
import {
  type GetOptions,
  type ListFilesOptions,
  type ReadableStore,
  sortListing,
  type StoredBytes,
  type StoredFile,
  toPrefix,
} from "./store.ts";

/** What the Hub says of a dataset at one commit. */
export interface Revision {
  readonly sha: string;
  readonly private?: boolean;
  /** The YAML at the top of its card, parsed. */
  readonly cardData?: unknown;
}

const revision = z.object({
  sha: z.string().check(z.regex(/^[\w-]+$/)),
  private: z.optional(z.boolean()),
  cardData: z.optional(z.unknown()),
});

const tree = z.array(z.object({
  type: z.string(),
  path: z.string(),
  size: z.optional(z.number()),
  oid: z.optional(z.string()),
  lfs: z.nullish(z.object({ oid: z.optional(z.string()) })),
}));

// The commit is known to be there, so a 404 with no code is about the path too.
function isMissing(reply: Reply): boolean {
  return reply.status === 404 && ["EntryNotFound", ""].includes(errorCodeOf(reply));
}

/**
 * A dataset on the Hub, or a folder of one. It keeps to the commit that it first saw, so a new
 * store is needed to see later ones.
 */
export class HubStore implements ReadableStore {
  readonly uri: string;
  readonly #hub: HubConnection;
  readonly #location: HubLocation;
  readonly #prefix: string;
  #pinned: Revision | undefined;

  /** A commit that is known already need not be asked for. */
  constructor(hub: HubConnection, location: HubLocation, pinned?: Revision) {
    this.uri = hubUri(location);
    this.#hub = hub;
    this.#location = location;
    this.#prefix = toPrefix(location.path);
    this.#pinned = pinned;
  }

  /** The commit that this store reads. */
  async pin(signal?: AbortSignal): Promise<Revision> {
    if (this.#pinned) return this.#pinned;
    const { repo, revision: name = "main" } = this.#location;
    const action = `open ${describe(this.uri)}`;
    const url = `/api/datasets/${repo}/revision/${encodeURIComponent(name)}`;
    // Unless it is told what is wanted, the Hub names every file of the dataset.
    const query = "?expand=sha&expand=private&expand=cardData";
    const found = readReply(
      action,
      await this.#hub.send(url + query, { action, signal }),
      revision,
    );
    return this.#pinned ??= found;
  }

  async *list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    // The Hub does not document the order of its listings, and cannot start one at a key.
    yield* sortListing(await toArray(this.#listTree(folder, options)), options.after);
  }

  async *#listTree(
    folder: string,
    { shallow, signal }: ListFilesOptions,
  ): AsyncGenerator<StoredFile> {
    const action = `list ${describe(`${this.uri}/${folder}`)}`;
    const root = `/api/datasets/${this.#location.repo}/tree`;
    const seen = new Set<string>();
    let url: string | undefined = `${root}/${await this.#pathOf(action, folder, signal)}` +
      `?recursive=${!shallow}&expand=false`;
    while (url) {
      if (seen.has(url)) throw new StorageError(`Cannot ${action}: its pages run in a circle`);
      const accepts = seen.size === 0 ? isMissing : undefined;
      seen.add(url);
      const reply: Reply = await this.#hub.send(url, { action, signal, accepts });
      if (!reply.ok) return;
      for (const { type, path, size = 0, oid = "", lfs } of readReply(action, reply, tree)) {
        if (type !== "file" || !path.startsWith(this.#prefix)) continue;
        yield { key: path.slice(this.#prefix.length), size, version: lfs?.oid ?? oid };
      }
      url = /<([^>]+)>\s*;\s*rel="?next/.exec(reply.headers.get("link") ?? "")?.[1];
    }
  }

  async get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    const action = `read ${describe(`${this.uri}/${key}`)}`;
    const root = `/datasets/${this.#location.repo}/resolve`;
    const length = range ? range.end - range.start : 0;
    // Each read is resolved afresh, since the signed URL that it leads to expires.
    const reply = await this.#hub.send(`${root}/${await this.#pathOf(action, key, signal)}`, {
      action,
      headers: range && { range: `bytes=${range.start}-${range.start + Math.max(0, length - 1)}` },
      maxBytes: Math.max(length, LIMITS.videoBytes),
      signal,
      accepts: isMissing,
    });
    if (!reply.ok) return undefined;
    // A server that ignores the range sends the whole file.
    const start = range && reply.status !== 206 ? range.start : 0;
    const etag = reply.firstHeaders.get("x-linked-etag") ?? reply.headers.get("etag") ?? "";
    return {
      bytes: range ? reply.body.subarray(start, start + length) : reply.body,
      version: etag.replace(/^W\/|"/g, ""),
    };
  }

  async #pathOf(action: string, key: string, signal?: AbortSignal): Promise<string> {
    // In a URL, `..` would lead to another dataset.
    if (key.split("/").includes("..")) {
      throw new StorageError(`Cannot ${action}: it lies outside the dataset`);
    }
    const { sha } = await this.pin(signal);
    const parts = (this.#prefix + key).toWellFormed().split("/").filter(Boolean);
    return [sha, ...parts.map(encodeURIComponent)].join("/");
  }
}
