import { is } from "../../../src/base/arguments.ts";
import { warn } from "../../../src/base/log.ts";
import { describe } from "../../../src/base/text.ts";
import type { OpenOptions, Sink } from "../../../src/rows/sink.ts";
import { createSink } from "../../../src/rows/sink_stream.ts";
import { cannotHoldBudget } from "../../../src/rows/spending.ts";
import { contentsOf, HUB_LAYOUT } from "../../output/hub_contents.ts";
import { Inventory } from "../../output/inventory.ts";
import { StoredReceipts } from "../../output/receipts.ts";
import { SHARDS_GLOB } from "../../output/table_shards.ts";
import { HubConnection } from "../../store/hub_connection.ts";
import { hubUri } from "../../store/hub_location.ts";
import { HUB_RULES, type HubOptions, resolveEndpoint } from "../../store/hub_settings.ts";
import { CARD_KEY, cardFor, type CardOptions } from "./card.ts";
import { HubDataset } from "./hub_dataset.ts";
import { HubWriter } from "./hub_writer.ts";
import { decideForSpooled } from "./publish.ts";
import { Spool, type SpooledRow } from "./spool.ts";

/** Options for `rolloutsToHf`. */
export interface HfSinkOptions extends HubOptions, CardOptions {
  /** Whether a dataset that has to be created is private. Defaults to `false`. */
  readonly private?: boolean;
  /**
   * The number of rows in a shard. Each shard is one commit, and the Hub may allow only 128 commits
   * an hour. Defaults to 500.
   */
  readonly shardRows?: number;
  /** Where videos wait for their commit. Defaults to `dream-spool` in `HF_HOME`. */
  readonly spoolDir?: string | URL;
}

// A commit can hold 25,000 large files, and a row may have two.
const isShardSize = (rows: number): boolean => Number.isInteger(rows) && rows > 0 && rows <= 10_000;

/** The rules for {@linkcode HfSinkOptions}. */
export const HF_SINK_RULES = {
  ...HUB_RULES,
  private: is.boolean,
  shardRows: is.number("an integer from 1 to 10,000", isShardSize),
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
      const hub = new HubConnection({ ...options, onWarning, waitSignal: signal });
      const dataset = new HubDataset(hub, name);
      const spool = await Spool.of(endpoint, name, options.spoolDir);
      await dataset.find(signal);
      return await readInventory(dataset, await spool.rows(signal));
    },
    open: (openOptions = {}) => open(name, options, openOptions),
  });
}

/** Makes an inventory of the rows on the Hub, and of the spooled rows that will be committed. */
async function readInventory(dataset: HubDataset, spooled: SpooledRow[]): Promise<Inventory> {
  const destination = { store: dataset.store, layout: HUB_LAYOUT };
  const inventory = new Inventory(destination, contentsOf(dataset.snapshot));
  for (const item of spooled) {
    const saved = await inventory.get(item.row.row_id);
    if (decideForSpooled(item, saved) === "write") inventory.add(item.row);
  }
  return inventory;
}

async function open(
  name: string,
  options: HfSinkOptions,
  { signal, waitSignal = signal, hasBudget, emulated, onWarning = warn }: OpenOptions,
): Promise<HubWriter> {
  if (hasBudget) {
    throw cannotHoldBudget(
      "on the Hub each reservation would be a commit, and it allows only about 128 an hour. " +
        "Write to a folder or a bucket, and upload that afterwards",
    );
  }
  let writer: HubWriter | undefined = undefined;
  function onQuotaWait(message: string): void {
    writer?.pause();
    onWarning(message);
  }
  const hub = new HubConnection({ ...options, waitSignal, onWarning: onQuotaWait });
  const dataset = new HubDataset(hub, name);
  const card = cardFor(name, options);
  const spool = await Spool.of(hub.endpoint, name, options.spoolDir);
  await spool.prepare(signal);
  await dataset.prepare(card, options.private ?? false, signal);
  for (const warning of settingsWarnings(dataset, options)) onWarning(warning);

  const receipts = await StoredReceipts.read(spool, { emulated, signal });
  const spooled = await spool.rows(signal);
  const inventory = await readInventory(dataset, spooled);
  await receipts.removeSaved(inventory);
  const { shardRows = 500 } = options;
  const destination = { dataset, spool, card, waitSignal, onWarning };
  writer = new HubWriter(destination, { inventory, spooled, receipts, shardRows });
  return writer;
}

/** Warns of settings of an existing dataset that stay unchanged, which the user may not expect. */
function* settingsWarnings(dataset: HubDataset, options: HfSinkOptions): Generator<string> {
  const { uri, head, snapshot } = dataset;
  yield* dataset.privacyWarnings(options.private);
  if (snapshot.files.has(CARD_KEY) && !Object(head?.cardData).configs) {
    yield `The card of ${describe(uri)} has no "configs", and is left as it is. ` +
      `To load the table, pass data_files="${SHARDS_GLOB}" to load_dataset`;
  }
}
