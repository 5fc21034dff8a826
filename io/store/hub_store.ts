import * as z from "zod/mini";
import { StorageError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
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

const revisionSchema = z.object({
  sha: z.string().check(z.regex(/^[\w-]+$/)),
  private: z.optional(z.boolean()),
  /** The parsed YAML from the top of the dataset's card. */
  cardData: z.optional(z.unknown()),
});

/** The Hub's description of a dataset at one commit. */
export type Revision = Readonly<z.infer<typeof revisionSchema>>;

const treeSchema = z.array(z.object({
  type: z.string(),
  path: z.string(),
  size: z.optional(z.number()),
  oid: z.optional(z.string()),
  lfs: z.nullish(z.object({ oid: z.optional(z.string()) })),
}));

// The commit is known to exist, so a 404 without an error code also means that the path is missing.
function isMissing(reply: Reply): boolean {
  return reply.status === 404 && ["EntryNotFound", ""].includes(errorCodeOf(reply));
}

/**
 * A dataset on the Hub, or a folder of one. The store always reads the commit that it saw first, so
 * a new store is needed to see later commits.
 */
export class HubStore implements ReadableStore {
  readonly uri: string;
  readonly #hub: HubConnection;
  readonly #location: HubLocation;
  readonly #prefix: string;
  #pinned: Revision | undefined;

  /** If `pinned` is given, the store reads that commit and does not ask the Hub for one. */
  constructor(hub: HubConnection, location: HubLocation, pinned?: Revision) {
    this.uri = hubUri(location);
    this.#hub = hub;
    this.#location = location;
    this.#prefix = toPrefix(location.path);
    this.#pinned = pinned;
  }

  /** Resolves to the commit that this store reads. The first call chooses it. */
  async pin(signal?: AbortSignal): Promise<Revision> {
    if (this.#pinned) return this.#pinned;
    const { repo, revision: name = "main" } = this.#location;
    const action = `open ${describe(this.uri)}`;
    const url = `/api/datasets/${repo}/revision/${encodeURIComponent(name)}`;
    // Without this query, the Hub's reply lists every file of the dataset.
    const query = "?expand=sha&expand=private&expand=cardData";
    const reply = await this.#hub.send(url + query, { action, signal });
    const found = readReply(action, reply, revisionSchema);
    return this.#pinned ??= found;
  }

  async *list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    const { shallow, after, signal } = options;
    const action = `list ${describe(`${this.uri}/${folder}`)}`;
    const root = `/api/datasets/${this.#location.repo}/tree`;
    const files: StoredFile[] = [];
    const seen = new Set<string>();
    let url: string | undefined = `${root}/${await this.#pathOf(action, folder, signal)}` +
      `?recursive=${!shallow}&expand=false`;
    while (url) {
      if (seen.has(url)) {
        throw new StorageError(`Cannot ${action}: its pages link back to an earlier one`);
      }
      const accepts = seen.size === 0 ? isMissing : undefined;
      seen.add(url);
      const reply: Reply = await this.#hub.send(url, { action, signal, accepts });
      if (!reply.ok) return;
      for (const { type, path, size = 0, oid = "", lfs } of readReply(action, reply, treeSchema)) {
        if (type !== "file" || !path.startsWith(this.#prefix)) continue;
        files.push({ key: path.slice(this.#prefix.length), size, version: lfs?.oid ?? oid });
      }
      url = /<([^>]+)>\s*;\s*rel="?next/.exec(reply.headers.get("link") ?? "")?.[1];
    }
    // The Hub does not document the order of its listings, and cannot start one at a key.
    yield* sortListing(files, after);
  }

  async get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    const action = `read ${describe(`${this.uri}/${key}`)}`;
    const root = `/datasets/${this.#location.repo}/resolve`;
    const length = range ? range.end - range.start : 0;
    // Each read asks the Hub again, because the signed URL that it redirects to expires.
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
