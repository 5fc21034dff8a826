import * as z from "zod/mini";
import { decodeText, parseJson } from "../../../src/base/bytes.ts";
import { InputValidationError, StorageError } from "../../../src/base/errors.ts";
import { describe } from "../../../src/base/text.ts";
import { HubStore, type Revision } from "../../store/hub_store.ts";
import { type HubConnection, readReply } from "../../store/hub_connection.ts";
import { readSnapshot, type Snapshot } from "../../output/hub_contents.ts";
import { type Draft, trimShard } from "./draft.ts";
import { hubUri } from "../../store/hub_location.ts";
import { type Operation, Uploader } from "../../store/hub_upload.ts";

const committed = z.object({ commitOid: z.string() });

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
      if (error instanceof StorageError && [401, 404].includes(error.statusCode ?? 0)) return false;
      throw error;
    }
  }

  /** Creates the dataset, unless another run just has. */
  async create(isPrivate: boolean, signal?: AbortSignal): Promise<void> {
    const [organization, name] = this.name.split("/");
    const visibility = isPrivate ? "private" : "public";
    await this.#hub.post("/api/repos/create", { type: "dataset", organization, name, visibility }, {
      action: `create ${describe(this.uri)}`,
      signal,
      accepts: ({ status }) => status === 409,
    });
    await this.refresh(signal);
  }

  /** Proves that the token may write, by the first step of an upload. It spends no commit. */
  async tryWriting(signal?: AbortSignal): Promise<void> {
    const uploader = new Uploader(this.#hub, this.name, `write to ${describe(this.uri)}`);
    await uploader.findLarge([{ path: "videos/probe.mp4", size: 1, sample: "AA==" }], signal);
  }

  /** Throws if the Hub would refuse this card, and with it the first shard. */
  async tryCard(content: string, signal?: AbortSignal): Promise<void> {
    const card = { repoType: "dataset", content };
    const request = { action: "check the dataset's card", signal, accepts: () => true };
    const { status, body } = await this.#hub.post("/api/validate-yaml", card, request);
    if (status !== 400) return;
    const reason = Object(parseJson(body)).errors?.[0]?.message ?? decodeText(body);
    throw new InputValidationError(
      `Cannot write the dataset's card: the Hub answered ${describe(reason)}. ` +
        'Check "license" and "prettyName"',
    );
  }

  /** Makes one commit, which the Hub refuses if it has had another since the snapshot. */
  async commit(title: string, draft: Draft): Promise<void> {
    const action = `commit to ${describe(this.uri)}`;
    const operations: Operation[] = [
      { key: "header", value: { summary: title, parentCommit: this.head?.sha } },
      ...await new Uploader(this.#hub, this.name, action).send([...draft.written]),
      ...draft.deleted.map((path) => ({ key: "deletedFile", value: { path } } as const)),
    ];
    const reply = await this.#hub.send(`/api/datasets/${this.name}/commit/main`, {
      action,
      method: "POST",
      headers: { "content-type": "application/x-ndjson" },
      body: operations.map((operation) => JSON.stringify(operation)).join("\n"),
      once: true,
    });
    this.head = { sha: readReply(action, reply, committed).commitOid };
    const { files, shards, failures } = draft;
    this.snapshot = { files, shards, failures };
  }

  #storeAt(head: Revision | undefined): HubStore {
    return new HubStore(this.#hub, { repo: this.name, path: "" }, head);
  }
}
