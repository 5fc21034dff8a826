// Reads a destination repeatedly, without fetching again what cannot have changed.
import { StoreContents } from "../../io/output/contents.ts";
import { checkFormat } from "../../io/output/destination.ts";
import { currentFailures } from "../../io/output/failures.ts";
import { contentsOf, type HubContents, readSnapshot } from "../../io/output/hub_contents.ts";
import { FORMAT_KEY, type Layout } from "../../io/output/layout.ts";
import type { TableShard } from "../../io/output/table_shards.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import type { HubStore } from "../../io/store/hub_store.ts";
import { backendOf, type LocationOptions, storeAt } from "../../io/store/locate.ts";
import {
  listFolders,
  type ReadableStore,
  type Store,
  type StoredFile,
  topFoldersOf,
} from "../../io/store/store.ts";

/** What a destination held when it was read. */
export interface Reading extends Pick<HubContents, "rows" | "failures" | "videos" | "lost"> {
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
    : storeReader(storeAt(location, options) as Store, layout);
}

function storeReader(store: Store, layout: Layout): Reader {
  let isMarked = false;
  let earlier: StoreContents | undefined;
  return async (signal) => {
    isMarked ||= await checkFormat(store, signal);
    const contents = earlier = await StoreContents.read({ store, layout }, { signal, earlier });
    const stored = new Map<string, VideoRow>();
    for (const part of contents.table.parts) {
      for (const row of (await contents.table.readRows(part)).rows) stored.set(row.row_id, row);
    }
    const rows = new Map<string, VideoRow>();
    for (const rowId of new Set([...stored.keys(), ...contents.rowEntries.keys()])) {
      const { row } = await contents.verify(rowId, stored.get(rowId));
      if (row) rows.set(rowId, row);
    }
    const keys = [...rows.values()].flatMap((row) => [row.file_name, row.recorded_file_name])
      .filter((key) => typeof key === "string");
    const files = await listFolders(store, [layout.videos, ...topFoldersOf(keys)], { signal });
    return {
      rows,
      failures: currentFailures([...contents.failures.values()], rows),
      lost: [...stored.values()].filter(({ row_id }) => !rows.has(row_id)),
      videos: files,
      clips: files,
      store,
      isBegun: isMarked || contents.table.version !== null,
    };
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
