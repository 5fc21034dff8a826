import { decodeText, parseJson } from "../../src/bytes.ts";
import { InputValidationError, StorageError } from "../../src/errors.ts";
import { toStorageError } from "../../src/storage_error.ts";
import { describe } from "../../src/text.ts";
import { HubStore, type Revision } from "../store/hub_store.ts";
import type { HubConnection } from "./connection.ts";
import { readSnapshot, type Snapshot } from "./contents.ts";
import { type Draft, trimShard } from "./draft.ts";
import { hubUri } from "./location.ts";

function hasStatus(error: unknown, ...statuses: readonly number[]): boolean {
  return error instanceof StorageError && statuses.includes(error.statusCode ?? 0);
}

/** A dataset that is being written, as this run last saw it. */
export class Repo {
  readonly name: string;
  readonly uri: string;
  /** `undefined` until the dataset has been found. */
  head: Revision | undefined;
  snapshot: Snapshot = { files: new Map(), shards: [], failures: [] };
  readonly #hub: HubConnection;

  constructor(hub: HubConnection, name: string) {
    this.#hub = hub;
    this.name = name;
    this.uri = hubUri({ repo: name, path: "" });
  }

  /** Reads the commit that the snapshot is of. */
  get store(): HubStore {
    return this.#storeAt(this.head);
  }

  /** Catches up with the Hub, and tells whether there was a commit that this run had not seen. */
  async refresh(signal?: AbortSignal): Promise<boolean> {
    const store = this.#storeAt(undefined);
    const head = await store.pin(signal);
    if (head.sha === this.head?.sha) return false;
    const known = this.snapshot.shards;
    this.snapshot = await readSnapshot(store, { signal, known, trim: trimShard });
    this.head = head;
    return true;
  }

  /** Reads the dataset, and tells whether it is there. One that is not may answer 401. */
  async find(signal?: AbortSignal): Promise<boolean> {
    try {
      await this.refresh(signal);
      return true;
    } catch (error) {
      if (hasStatus(error, 401, 404)) return false;
      throw error;
    }
  }

  /** Creates the dataset, unless another run just has. */
  async create(isPrivate: boolean, signal?: AbortSignal): Promise<void> {
    const { createRepo } = await import("@huggingface/hub");
    const action = `create ${describe(this.uri)}`;
    const visibility = isPrivate ? "private" : "public";
    // The library insists on a token, which the connection then replaces with the real one.
    await createRepo({ ...this.#target(action, signal), visibility, accessToken: "hf_" }).catch(
      (error) => {
        signal?.throwIfAborted();
        if (!hasStatus(error, 409)) throw toStorageError(action, error);
      },
    );
    await this.refresh(signal);
  }

  /** Proves that the token may write, by the first step of an upload. It spends no commit. */
  async tryWriting(signal?: AbortSignal): Promise<void> {
    await this.#hub.send(`${this.#hub.endpoint}/api/datasets/${this.name}/preupload/main`, {
      action: `write to ${describe(this.uri)}`,
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ files: [{ path: "videos/probe.mp4", size: 1, sample: "AA==" }] }),
      signal,
    });
  }

  /** Throws if the Hub would refuse this card, and with it the first shard. */
  async tryCard(content: string, signal?: AbortSignal): Promise<void> {
    const { status, body } = await this.#hub.send(`${this.#hub.endpoint}/api/validate-yaml`, {
      action: "check the dataset's card",
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ repoType: "dataset", content }),
      signal,
      accepts: () => true,
    });
    if (status !== 400) return;
    const reason = Object(parseJson(body)).errors?.[0]?.message ?? decodeText(body);
    throw new InputValidationError(
      `Cannot write the dataset's card: the Hub answered ${describe(reason)}. ` +
        'Check "license" and "prettyName"',
    );
  }

  /** Makes one commit, which the Hub refuses if it has had another since the snapshot. */
  async commit(title: string, draft: Draft): Promise<void> {
    const { commit } = await import("@huggingface/hub");
    const output = await commit({
      ...this.#target(`commit to ${describe(this.uri)}`),
      title,
      parentCommit: this.head?.sha,
      operations: [...draft.changes].map(([path, content]) =>
        content ? { operation: "addOrUpdate", path, content } : { operation: "delete", path }
      ),
      // Xet, and the hashing of large files, would otherwise need wasm, which Workers refuse.
      useXet: false,
      useWebWorkers: { minSize: Infinity },
    });
    const { files, shards, failures } = draft;
    this.snapshot = { files, shards, failures };
    this.head = { sha: output?.commit.oid ?? "" };
  }

  #storeAt(head: Revision | undefined): HubStore {
    return new HubStore(this.#hub, { repo: this.name, path: "" }, head);
  }

  #target(
    action: string,
    signal?: AbortSignal,
  ): { repo: { type: "dataset"; name: string }; hubUrl: string; fetch: typeof fetch } {
    const repo = { type: "dataset", name: this.name } as const;
    return { repo, hubUrl: this.#hub.endpoint, fetch: this.#hub.fetchFor(action, signal) };
  }
}
