import type { Shard } from "../../src/rows/shard.ts";
import type { OpenOptions, Sink, SinkWriter } from "../../src/rows/sink.ts";
import { createSink } from "../../src/rows/sink_stream.ts";
import { readChargesMils } from "../output/charges.ts";
import { StoreContents } from "../output/contents.ts";
import { cursorFile } from "../output/cursor_file.ts";
import { checkFormat, type Destination, prepareDestination } from "../output/destination.ts";
import { Inventory } from "../output/inventory.ts";
import { layoutOf, type LayoutOptions } from "../output/layout.ts";
import { Lease } from "../output/lease.ts";
import { StoredReceipts } from "../output/receipts.ts";
import { checkCanHoldBudget, openSpending } from "../output/spending_file.ts";
import { withContents } from "../output/update_table.ts";
import type { Store } from "../store/store.ts";
import { StoreWriter } from "./store_writer.ts";

/** A sink that writes to a folder or a bucket. A queue job uses its destination directly. */
export interface StoreSink extends Sink {
  readonly destination: Destination;
}

/** Makes a sink that writes videos and their table to a store. */
export function rolloutsToStore(
  store: Store,
  options: LayoutOptions & Pick<Destination, "rowsPerPart"> & { readonly lease?: boolean },
): StoreSink {
  const destination = { store, layout: layoutOf(options), rowsPerPart: options.rowsPerPart };
  let lastLease: Promise<Lease> | undefined;

  /** Runs that use this sink object at the same time share one lease. */
  async function takeLease(shard?: Shard): Promise<Lease> {
    return await Lease.take(destination, shard, await lastLease?.catch(() => undefined));
  }

  async function saved({ signal }: OpenOptions = {}): Promise<Inventory> {
    await checkFormat(store, signal);
    return new Inventory(destination, await StoreContents.read(destination, { signal }));
  }

  async function open(openOptions: OpenOptions = {}): Promise<SinkWriter> {
    const { signal, shard, buying, hasBudget, emulated, onWarning } = openOptions;
    await prepareDestination(destination, signal);
    if (hasBudget) await checkCanHoldBudget(store);
    // The lease is taken first, so that this run sees all that the last holder saved.
    const lease = options.lease && buying ? await (lastLease = takeLease(shard)) : undefined;
    try {
      // A receipt is removed only after its video is saved, so this order misses no paid row.
      const receipts = await StoredReceipts.read(destination, openOptions);
      const contents = await StoreContents.read(destination, { signal });
      const readOpeningMils = (): Promise<number> =>
        withContents(contents, (latest) => readChargesMils(latest, { receipts, emulated }));
      const spending = await openSpending(destination, { ...openOptions, readOpeningMils });
      const cursor = cursorFile(destination, shard);
      const writer = new StoreWriter(contents, { lease, receipts, spending, cursor, onWarning });
      await receipts.removeSaved(writer.saved);
      return writer;
    } catch (error) {
      await lease?.release();
      throw error;
    }
  }

  return Object.assign(createSink({ uri: store.uri, saved, open }), { destination });
}
