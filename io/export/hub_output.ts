import { encodeText } from "../../src/base/bytes.ts";
import { isTransient } from "../../src/base/errors.ts";
import { MIB } from "../../src/base/limits.ts";
import { Semaphore } from "../../src/base/sync.ts";
import { count, describe } from "../../src/base/text.ts";
import { backoffPolicy, retry } from "../../src/http/retry.ts";
import { CARD_KEY, cardHeader, type CardOptions } from "../sinks/hub/card.ts";
import { HubDataset } from "../sinks/hub/hub_dataset.ts";
import {
  HUB_RETRY,
  type HubConnection,
  type HubReply,
  type HubRequest,
} from "../store/hub_connection.ts";
import { sendCommit, uploadFiles, type UploadTarget } from "../store/hub_upload.ts";
import { CODEBASE_VERSION } from "./lerobot_layout.ts";
import type { ExportOutput } from "./output.ts";

/** The changes of one commit. */
export interface FileChanges {
  readonly title: string;
  readonly written: ReadonlyMap<string, Uint8Array>;
  readonly deleted: readonly string[];
}

/** Uploads files and commits them, in one attempt. */
export type CommitFiles = (target: UploadTarget, changes: FileChanges) => Promise<void>;

/** Options for {@linkcode HubOutput.open}. */
export interface HubOutputOptions extends CardOptions {
  readonly private?: boolean;
  /** Makes each commit. Defaults to our own client. */
  readonly commitFiles?: CommitFiles;
  readonly onWarning: (message: string) => void;
  readonly signal?: AbortSignal;
}

// Files wait in memory for their commit, and the Hub may allow only 128 commits an hour.
const COMMIT_LIMITS = { bytes: 64 * MIB, files: 1000 };
// A 403 may come from the signed URL of an upload, and a 409 from another commit under way.
const COMMIT_POLICY = backoffPolicy(
  HUB_RETRY,
  (error) => isTransient(error) || [403, 409].includes(Object(error).statusCode),
);

/** A dataset on the Hub as an output. Its tag moves only once the export is whole. */
export class HubOutput implements ExportOutput {
  readonly uri: string;
  readonly #dataset: HubDataset;
  readonly #target: UploadTarget;
  readonly #options: HubOutputOptions;
  readonly #turn = new Semaphore(1);
  #waiting = new Map<string, Uint8Array>();
  #waitingBytes = 0;

  /** Finds or creates the dataset, and proves that it can be written. */
  static async open(
    hub: HubConnection,
    repo: string,
    options: HubOutputOptions,
  ): Promise<HubOutput> {
    const [dataset, card] = [new HubDataset(hub, repo), exportCard(repo, options)];
    await dataset.prepare(card, options.private ?? false, options.signal);
    for (const warning of dataset.privacyWarnings(options.private)) options.onWarning(warning);
    const target = { hub, repo, action: `export to ${describe(dataset.uri)}` };
    const output = new HubOutput(dataset, target, options);
    if (!dataset.snapshot.files.has(CARD_KEY)) await output.put(CARD_KEY, encodeText(card));
    return output;
  }

  private constructor(dataset: HubDataset, target: UploadTarget, options: HubOutputOptions) {
    this.uri = dataset.uri;
    this.#dataset = dataset;
    this.#target = target;
    this.#options = options;
  }

  listKeys(): Iterable<string> {
    return this.#dataset.snapshot.files.keys();
  }

  async read(key: string): Promise<Uint8Array | undefined> {
    return (await this.#dataset.store.get(key, { signal: this.#options.signal }))?.bytes;
  }

  /** The Hub refuses to delete a missing file, and an attempt that failed may have landed. */
  async delete(keys: readonly string[]): Promise<void> {
    let attempts = 0;
    await retry(
      async () => {
        if (attempts++ > 0) await this.#dataset.refresh(this.#options.signal);
        const deleted = keys.filter((key) => this.#dataset.snapshot.files.has(key));
        if (deleted.length === 0) return;
        await this.#commit({ title: "Remove the earlier export", written: new Map(), deleted });
      },
      COMMIT_POLICY,
      this.#options.signal,
    );
  }

  put(key: string, bytes: Uint8Array): Promise<void> {
    return this.#turn.run(async () => {
      const isFull = this.#waiting.size >= COMMIT_LIMITS.files ||
        this.#waitingBytes >= COMMIT_LIMITS.bytes;
      if (isFull) await this.#commitWaiting();
      this.#waiting.set(key, bytes);
      this.#waitingBytes += bytes.length;
    });
  }

  async finish(): Promise<void> {
    await this.#commitWaiting();
    await this.#moveTag();
  }

  /** Deletes an older tag and adds the new one. It takes no signal: an abort could leave no tag. */
  async #moveTag(): Promise<void> {
    const { hub, repo, action } = this.#target;
    const tags = `/api/datasets/${repo}/tag`;
    const allowing = (status: number): HubRequest => (
      { action, accepts: (reply) => reply.status === status }
    );
    const addTag = (): Promise<HubReply> =>
      hub.post(`${tags}/main`, { tag: CODEBASE_VERSION }, allowing(409));
    if ((await addTag()).ok) return;
    await hub.send(`${tags}/${CODEBASE_VERSION}`, { ...allowing(404), method: "DELETE" });
    // A 409 now comes from an attempt of this request that landed and lost its reply.
    await addTag();
  }

  /** Adding the same files twice changes nothing, so a commit that may have landed is repeated. */
  async #commitWaiting(): Promise<void> {
    const written = this.#waiting;
    const changes = { title: `Export ${count(written.size, "file")}`, written, deleted: [] };
    await retry(() => this.#commit(changes), COMMIT_POLICY, this.#options.signal);
    [this.#waiting, this.#waitingBytes] = [new Map(), 0];
  }

  #commit(changes: FileChanges): Promise<void> {
    this.#options.signal?.throwIfAborted();
    return (this.#options.commitFiles ?? commitWithOwnClient)(this.#target, changes);
  }
}

/** Commits with the client in this package, which needs no Node built-ins. */
export async function commitWithOwnClient(
  target: UploadTarget,
  { title, written, deleted }: FileChanges,
): Promise<void> {
  const files = [...written].map(([key, bytes]) => [key, () => Promise.resolve(bytes)] as const);
  await sendCommit(target, { title, added: await uploadFiles(target, files), deleted });
}

/** Returns the card. It has no totals, because a later export leaves it as it is. */
function exportCard(repo: string, options: CardOptions): string {
  return `${cardHeader(repo, { ...options, tableGlob: "data/*/*.parquet", tag: "LeRobot" })}

A synthetic dataset in LeRobot's ${CODEBASE_VERSION} format, made with \`@dream/engine\`. No robot made these
episodes. A world model predicted each video from one recorded frame and a sequence of joint targets.
Those targets are the episode's \`action\`: as they were recorded, or with noise added. There is no
\`observation.state\`, because the model predicts none.

The tables in \`meta/episodes\` say what each episode was made from. One whose \`emulated\` is true
holds a test pattern from the emulator, and no prediction.

\`\`\`python
from lerobot.datasets.lerobot_dataset import LeRobotDataset

dataset = LeRobotDataset("${repo}")
\`\`\`
`;
}
