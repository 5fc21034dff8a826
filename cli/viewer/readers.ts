// Reads a destination repeatedly, without fetching again what cannot have changed.
import { type Contents, readContents } from "../../io/output/contents.ts";
import { checkFormat } from "../../io/output/destination.ts";
import { contentsOf, readSnapshot } from "../../io/output/hub_contents.ts";
import { FORMAT_KEY, type Layout } from "../../io/output/layout.ts";
import type { TableShard } from "../../io/output/table_shards.ts";
import type { HubStore } from "../../io/store/hub_store.ts";
import { backendOf, type LocationOptions, storeAt } from "../../io/store/locate.ts";
import {
  listFolders,
  type ReadableStore,
  type StoredBytes,
  type StoredFile,
  topFoldersOf,
} from "../../io/store/store.ts";

/** What a destination held when it was read. */
export interface Reading extends Contents {
  /** The store that holds the destination's files. */
  readonly store: ReadableStore;
  /** A listing that includes the recorded clips that the rows name. */
  readonly clips: ReadonlyMap<string, StoredFile>;
  /** Whether a run has started in the destination, even if it has saved nothing. */
  readonly isBegun: boolean;
}

/** Reads a destination as it is now. */
export type Reader = (signal: AbortSignal) => Promise<Reading>;

/** Makes the reader of a location. */
export function readerAt(location: string, layout: Layout, options?: LocationOptions): Reader {
  return backendOf(location) === "hf"
    ? hubReader(() => storeAt(location, options) as HubStore)
    : storeReader(storeAt(location, options), layout);
}

function storeReader(store: ReadableStore, layout: Layout): Reader {
  let isMarked = false;
  let journal = new Map<string, StoredBytes | undefined>();
  return async (signal) => {
    isMarked ||= await checkFormat(store, signal);
    const earlier = journal;
    journal = new Map();
    const caching: ReadableStore = {
      uri: store.uri,
      list: (folder, options) => store.list(folder, options),
      async get(key, options): Promise<StoredBytes | undefined> {
        const found = earlier.get(key) ?? await store.get(key, options);
        // A journal entry never changes, so it can be cached.
        if (key.startsWith(`${layout.journal}/`)) journal.set(key, found);
        return found;
      },
    };
    const contents = await readContents({ store: caching, layout }, { signal });
    const clipKeys = [...contents.rows.values()].map((row) => row.recorded_file_name)
      .filter((key) => typeof key === "string");
    const clips = await listFolders(store, topFoldersOf(clipKeys), { signal });
    return { ...contents, store, clips, isBegun: isMarked || contents.tableVersion !== null };
  };
}

/** The Hub limits requests, so a dataset is listed only when it has a new commit. */
function hubReader(openStore: () => HubStore): Reader {
  let last: { sha: string; shards: readonly TableShard[]; reading: Reading } | undefined;
  return async (signal) => {
    const store = openStore();
    const { sha } = await store.pin(signal);
    if (sha === last?.sha) return last.reading;
    const found = await readSnapshot(store, { signal, known: last?.shards });
    const { shards, files: clips } = found;
    const isBegun = shards.length > 0 || clips.has(FORMAT_KEY);
    last = { sha, shards, reading: { ...contentsOf(found), store, clips, isBegun } };
    return last.reading;
  };
}
