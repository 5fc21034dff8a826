// Reads each kind of destination, again and again, without fetching what cannot have changed.
import { contentsOf, readSnapshot } from "../../io/output/hub_contents.ts";
import type { Shard } from "../../io/output/table_shards.ts";
import { checkFormat, type Contents, readContents } from "../../io/output/contents.ts";
import { FORMAT_KEY, type Layout } from "../../io/output/layout.ts";
import type { HubStore } from "../../io/store/hub_store.ts";
import { backendOf, type LocationOptions, storeAt } from "../../io/store/locate.ts";
import {
  isContained,
  type ReadableStore,
  type StoredBytes,
  type StoredFile,
} from "../../io/store/store.ts";

/** What a destination held when it was read. */
export interface Reading extends Contents {
  /** Where its files can be fetched. */
  readonly store: ReadableStore;
  /** Files among which are the recorded clips that the rows name. */
  readonly clips: ReadonlyMap<string, StoredFile>;
  /** Whether a run has begun there, even if it has saved nothing. */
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
    const contents = await readContents(
      {
        uri: store.uri,
        list: (folder, options) => store.list(folder, options),
        async get(key, options): Promise<StoredBytes | undefined> {
          const found = earlier.get(key) ?? await store.get(key, options);
          // An entry of the journal is never written twice.
          if (key.startsWith(`${layout.journal}/`)) journal.set(key, found);
          return found;
        },
      },
      layout,
      { signal },
    );
    const clips = await listClips(store, contents, signal);
    return { ...contents, store, clips, isBegun: isMarked || contents.tableVersion !== null };
  };
}

async function listClips(
  store: ReadableStore,
  { rows }: Contents,
  signal: AbortSignal,
): Promise<Map<string, StoredFile>> {
  const folders = new Set<string>();
  for (const { recorded_file_name: key } of rows.values()) {
    if (typeof key === "string" && isContained(key)) folders.add(/^(.*?)\//s.exec(key)?.[1] ?? "");
  }
  const clips = new Map<string, StoredFile>();
  for (const folder of folders) {
    for await (const file of store.list(folder, { shallow: !folder, signal })) {
      clips.set(file.key, file);
    }
  }
  return clips;
}

/** The Hub rations requests, so a dataset is listed only when it has a new commit. */
function hubReader(openStore: () => HubStore): Reader {
  let last: { sha: string; shards: readonly Shard[]; reading: Reading } | undefined;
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
