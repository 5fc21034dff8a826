import { decodeText, parseJson } from "../../../src/base/bytes.ts";
import { InputValidationError, StorageError } from "../../../src/base/errors.ts";
import { describe } from "../../../src/base/text.ts";
import { readSnapshot, type Snapshot } from "../../output/hub_contents.ts";
import { trimShard } from "../../output/table_shards.ts";
import type { HubConnection } from "../../store/hub_connection.ts";
import { hubUri } from "../../store/hub_location.ts";
import { HubStore, type Revision } from "../../store/hub_store.ts";
import { checkCanUpload, sendCommit, uploadFiles } from "../../store/hub_upload.ts";
import { CARD_KEY } from "./card.ts";
import type { CommitChanges } from "./commit_changes.ts";

// The Hub ends a request after 60 seconds. `null` is a request that got no reply.
const TOO_LARGE = [null, 408, 413, 502, 504];

/** The error for a commit that timed out or was refused for its size. */
export class LargeCommitError extends StorageError {}

/** A dataset that is being written, as this run last saw it. */
export class HubDataset {
  readonly uri: string;
  /** The latest commit that this run has seen, or `undefined` until the dataset is found. */
  head: Revision | undefined;
  snapshot: Snapshot = { files: new Map(), shards: [], failures: [] };
  readonly #hub: HubConnection;
  readonly #name: string;

  constructor(hub: HubConnection, name: string) {
    this.#hub = hub;
    this.#name = name;
    this.uri = hubUri({ repo: name, path: "" });
  }

  /** A store that reads the same commit as the snapshot. */
  get store(): HubStore {
    return this.#storeAt(this.head);
  }

  /** Reads the latest commit, and resolves to whether it is new to this run. */
  async refresh(signal?: AbortSignal): Promise<boolean> {
    const store = this.#storeAt(undefined);
    const head = await store.pin(signal);
    if (head.sha === this.head?.sha) return false;
    const known = this.snapshot.shards;
    this.snapshot = await readSnapshot(store, { signal, known, trim: trimShard });
    this.head = head;
    return true;
  }

  /** Reads the dataset, and resolves to whether it exists. A missing dataset may answer 401. */
  async find(signal?: AbortSignal): Promise<boolean> {
    try {
      await this.refresh(signal);
      return true;
    } catch (error) {
      if (error instanceof StorageError && [401, 404].includes(error.statusCode ?? 0)) return false;
      throw error;
    }
  }

  /** Reads or creates the dataset, and proves that the Hub will accept the first commit. */
  async prepare(card: string, isPrivate: boolean, signal?: AbortSignal): Promise<void> {
    const exists = await this.find(signal);
    if (!this.snapshot.files.has(CARD_KEY)) await this.#checkCard(card, signal);
    if (!exists) await this.#create(isPrivate, signal);
    const action = `write to ${describe(this.uri)}`;
    await checkCanUpload({ hub: this.#hub, repo: this.#name, action }, signal);
  }

  /** Warns if the user asked for a private dataset, and this one was public already. */
  *privacyWarnings(isPrivate: boolean | undefined): Generator<string> {
    if (!isPrivate || this.head?.private !== false) return;
    yield `${describe(this.uri)} is public, and stays so: "private" applies only to a new dataset`;
  }

  /** Creates the dataset. It is not an error if another run has just created it. */
  async #create(isPrivate: boolean, signal?: AbortSignal): Promise<void> {
    const [organization, name] = this.#name.split("/");
    const visibility = isPrivate ? "private" : "public";
    await this.#hub.post("/api/repos/create", { type: "dataset", organization, name, visibility }, {
      action: `create ${describe(this.uri)}`,
      signal,
      accepts: ({ status }) => status === 409,
    });
    await this.refresh(signal);
  }

  /** Throws if the Hub would refuse this card, which would make the first commit fail. */
  async #checkCard(content: string, signal?: AbortSignal): Promise<void> {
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

  /** Makes one commit. The Hub refuses it if there was another commit after the snapshot. */
  async commit(title: string, changes: CommitChanges): Promise<void> {
    const target = { hub: this.#hub, repo: this.#name, action: `commit to ${describe(this.uri)}` };
    const added = await uploadFiles(target, [...changes.written]);
    const commit = { title, parentCommit: this.head?.sha, added, deleted: changes.deleted };
    const sha = await sendCommit(target, commit).catch((error) => {
      const mayBeTooLarge = error instanceof StorageError && TOO_LARGE.includes(error.statusCode);
      throw mayBeTooLarge ? new LargeCommitError(error.message, error) : error;
    });
    this.head = { sha };
    this.snapshot = changes.snapshot;
  }

  #storeAt(head: Revision | undefined): HubStore {
    return new HubStore(this.#hub, { repo: this.#name, path: "" }, head);
  }
}
