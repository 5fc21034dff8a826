import type { OpenOptions, Sink, SinkWriter } from "../../src/rows/sink.ts";
import { encodeText, randomHex } from "../../src/base/bytes.ts";
import { isUnshared } from "../../src/base/memory.ts";
import type { Store } from "../store/store.ts";
import { checkFormat } from "../output/contents.ts";
import { Inventory } from "../output/inventory.ts";
import {
  FORMAT_KEY,
  FORMAT_MARK,
  type Layout,
  layoutOf,
  type LayoutOptions,
} from "../output/layout.ts";
import { Lease } from "../output/lease.ts";
import { createSink } from "../../src/rows/sink_stream.ts";
import { StoreWriter } from "./store_writer.ts";

/** A destination: a store, and where things go in it. */
export interface Site {
  readonly store: Store;
  readonly layout: Layout;
}

const sites = new WeakMap<object, Site>();

/** The destination behind a sink that was made here. */
export function siteOf(sink: object): Site | undefined {
  return sites.get(sink);
}

/** Marks a destination with its format, and proves that a video could be written there. */
export async function tryDestination({ store, layout }: Site, signal?: AbortSignal): Promise<void> {
  if (!await checkFormat(store, signal)) {
    await store.put(FORMAT_KEY, encodeText(FORMAT_MARK), { ifVersion: null });
  }
  const probe = `${layout.videos}/.dream-probe-${randomHex(8)}`;
  await store.put(probe, encodeText("probe"));
  // A key that may write but not delete is enough for a run.
  await store.delete([probe]).catch(() => {});
}

async function openSite(
  site: Site,
  options: OpenOptions,
  wantsLease: boolean,
): Promise<SinkWriter> {
  const { store, layout } = site;
  await tryDestination(site, options.signal);
  // The lease comes first, so that all that its last holder saved is seen.
  const lease = wantsLease ? await Lease.take(store, layout, options.shard) : undefined;
  try {
    return new StoreWriter(store, layout, await Inventory.read(store, layout, options.signal), {
      ...options,
      lease,
    });
  } catch (error) {
    await lease?.release();
    throw error;
  }
}

/** Makes a sink that writes videos and their table to a store. */
export function rolloutsToStore(
  store: Store,
  options: LayoutOptions & { readonly lease?: boolean },
): Sink {
  const site = { store, layout: layoutOf(options) };
  const sink = createSink({
    uri: store.uri,
    keepsNoBytes: isUnshared(store.put),
    async saved({ signal } = {}): Promise<Inventory> {
      await checkFormat(store, signal);
      return await Inventory.read(store, site.layout, signal);
    },
    open: (openOptions = {}) =>
      openSite(site, openOptions, Boolean(options.lease && openOptions.buying)),
  });
  sites.set(sink, site);
  return sink;
}
