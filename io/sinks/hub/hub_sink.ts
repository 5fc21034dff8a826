import { is } from "../../../src/base/arguments.ts";
import { warn } from "../../../src/base/log.ts";
import { describe } from "../../../src/base/text.ts";
import type { OpenOptions, Sink } from "../../../src/rows/sink.ts";
import { createSink } from "../../../src/rows/sink_stream.ts";
import { contentsOf, HUB_LAYOUT } from "../../output/hub_contents.ts";
import { Inventory } from "../../output/inventory.ts";
import { SHARDS_GLOB } from "../../output/table_shards.ts";
import { HubConnection } from "../../store/hub_connection.ts";
import { hubUri } from "../../store/hub_location.ts";
import { HUB_RULES, type HubOptions, resolveEndpoint } from "../../store/hub_settings.ts";
import { CARD_KEY, cardFor, type CardOptions } from "./card.ts";
import { HubWriter } from "./hub_writer.ts";
import { decideForSpooled } from "./publish.ts";
import { Repo } from "./repo.ts";
import { Spool, type SpooledRow } from "./spool.ts";

/** Options for `rolloutsToHf`. */
export interface HfSinkOptions extends HubOptions, CardOptions {
  /** Whether a dataset that has to be created is private. Defaults to `false`. */
  readonly private?: boolean;
  /** The rows in a shard, which is one commit. Plan for 128 commits an hour. Defaults to 500. */
  readonly shardRows?: number;
  /** Where videos wait for their commit. Defaults to `dream-spool` in `HF_HOME`. */
  readonly spoolDir?: string | URL;
}

// A commit takes 25,000 large files, and a row may have two.
const MAX_SHARD_ROWS = 10_000;

/** The rules for {@linkcode HfSinkOptions}. */
export const HF_SINK_RULES = {
  ...HUB_RULES,
  private: is.boolean,
  shardRows: {
    expected: "an integer from 1 to 10,000",
    accepts: (n: unknown): boolean => is.positiveInteger.accepts(n) && Number(n) <= MAX_SHARD_ROWS,
  },
  license: is.text,
  prettyName: is.text,
  spoolDir: is.path,
} as const;

/** Makes a sink that commits videos and their table to a dataset. */
export function rolloutsToHub(name: string, options: HfSinkOptions): Sink {
  const endpoint = resolveEndpoint(options);
  return createSink({
    uri: hubUri({ repo: name, path: "" }),
    async saved({ signal, onWarning } = {}): Promise<Inventory> {
      const repo = new Repo(new HubConnection({ ...options, onWarning, waitSignal: signal }), name);
      const spool = await Spool.of(endpoint, name, options.spoolDir);
      await repo.find(signal);
      return await takeInventory(repo, await spool.waiting(signal));
    },
    open: (openOptions = {}) => open(name, options, openOptions),
  });
}

/** The rows on the Hub, and those in the spool that will join them. */
async function takeInventory(repo: Repo, waiting: readonly SpooledRow[]): Promise<Inventory> {
  const inventory = new Inventory(
    { store: repo.store, layout: HUB_LAYOUT },
    contentsOf(repo.snapshot),
  );
  for (const item of waiting) {
    const saved = await inventory.get(item.row.row_id);
    if (decideForSpooled(item, saved) === "write") inventory.add(item.row);
  }
  return inventory;
}

async function open(
  name: string,
  options: HfSinkOptions,
  { signal, waitSignal = signal, onWarning = warn }: OpenOptions,
): Promise<HubWriter> {
  const opened: { writer?: HubWriter } = {};
  const hub = new HubConnection({
    ...options,
    waitSignal,
    onWarning(quotaWait): void {
      opened.writer?.pause();
      onWarning(quotaWait);
    },
  });
  const repo = new Repo(hub, name);
  const card = cardFor(name, options);
  const spool = await Spool.of(hub.endpoint, name, options.spoolDir);
  await spool.prepare(signal);

  const isThere = await repo.find(signal);
  if (!repo.snapshot.files.has(CARD_KEY)) await repo.tryCard(card, signal);
  if (!isThere) await repo.create(options.private ?? false, signal);
  await repo.tryWriting(signal);
  for (const warning of surprises(repo, options)) onWarning(warning);

  const waiting = await spool.waiting(signal);
  const start = {
    inventory: await takeInventory(repo, waiting),
    waiting,
    shardRows: options.shardRows ?? 500,
  };
  return opened.writer = new HubWriter({ repo, spool, card, waitSignal, onWarning }, start);
}

/** What is left as it is in a dataset that was there, though the user may not expect it. */
function* surprises({ uri, head, snapshot }: Repo, options: HfSinkOptions): Generator<string> {
  if (options.private && head?.private === false) {
    yield `${describe(uri)} is public, and stays so: "private" applies only to a new dataset`;
  }
  if (snapshot.files.has(CARD_KEY) && !Object(head?.cardData).configs) {
    yield `The card of ${describe(uri)} has no "configs", and is left as it is. ` +
      `To load the table, pass data_files="${SHARDS_GLOB}" to load_dataset`;
  }
}
