// Reads the saved rows of a destination, a few hundred at a time.
import { groupBy } from "../../src/base/collections.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { StoreContents } from "../output/contents.ts";
import { checkFormat } from "../output/destination.ts";
import { contentsOf, readSnapshot } from "../output/hub_contents.ts";
import { READS_AT_ONCE } from "../output/journal.ts";
import type { Layout } from "../output/layout.ts";
import { readShard, trimShard } from "../output/table_shards.ts";
import type { VideoRow } from "../output/video_row.ts";
import { HubStore } from "../store/hub_store.ts";
import type { ReadableStore, Store } from "../store/store.ts";

/** Some rows of a destination. */
export interface SavedPage {
  /** The rows whose videos are there. */
  readonly rows: readonly VideoRow[];
  /** The ids of the rows whose videos are missing or cut short. */
  readonly lostIds: readonly string[];
}

/** Yields every row of a destination. Each call yields the same rows, in the same order. */
export type ReadPages = () => AsyncIterable<SavedPage>;

const ROWS_PER_PAGE = 250;

/** Reads what a destination holds now. Rows that a run saves later are not among its pages. */
export function openSavedRun(
  store: ReadableStore,
  layout: Layout,
  signal?: AbortSignal,
): Promise<ReadPages> {
  return store instanceof HubStore
    ? openHub(store, signal)
    : openStore(store as Store, layout, signal);
}

async function openStore(store: Store, layout: Layout, signal?: AbortSignal): Promise<ReadPages> {
  await checkFormat(store, signal);
  const contents = await StoreContents.read({ store, layout }, { signal });
  const { table, rowEntries } = contents;
  const journalIds = groupBy(rowEntries.keys(), (id) => table.partOf(id));

  /** Finds the newest row of each id whose video is there, in the journal or among `stored`. */
  async function toPage(ids: string[], stored: readonly VideoRow[]): Promise<SavedPage> {
    const byId = new Map(stored.map((row) => [row.row_id, row]));
    const rows = await mapPooled(ids, READS_AT_ONCE, async (id) => {
      signal?.throwIfAborted();
      return (await contents.verify(id, byId.get(id))).row;
    });
    const lostIds = ids.filter((id, index) => !rows[index] && byId.has(id));
    return { rows: rows.filter((row) => row !== undefined), lostIds };
  }

  return async function* (): AsyncGenerator<SavedPage> {
    for (const part of table.parts) {
      const unlisted = new Set(journalIds.get(part));
      for await (const stored of table.readInSteps(part, ROWS_PER_PAGE)) {
        const ids = stored.map(({ row_id }) => row_id);
        for (const id of ids) unlisted.delete(id);
        yield await toPage(ids, stored);
      }
      yield await toPage([...unlisted].sort(), []);
    }
  };
}

async function openHub(store: HubStore, signal?: AbortSignal): Promise<ReadPages> {
  const snapshot = await readSnapshot(store, { signal, trim: trimShard });
  const { rows: current, lost } = contentsOf(snapshot);
  return async function* (): AsyncGenerator<SavedPage> {
    yield { rows: [], lostIds: lost.map(({ row_id }) => row_id) };
    for (const { file, rows: trimmed } of snapshot.shards) {
      const { rows } = await readShard(store, file, signal);
      const isCurrent = ({ row_id }: VideoRow, index: number): boolean =>
        current.get(row_id) === trimmed[index];
      yield { rows: rows.filter(isCurrent), lostIds: [] };
    }
  };
}
