// Reads a destination repeatedly, without fetching again what cannot have changed.
import { StoreContents } from "../../io/output/contents.ts";
import { checkFormat } from "../../io/output/destination.ts";
import { currentFailures } from "../../io/output/failures.ts";
import { contentsOf, readSnapshot } from "../../io/output/hub_contents.ts";
import { FORMAT_KEY, type Layout } from "../../io/output/layout.ts";
import type { TableShard } from "../../io/output/table_shards.ts";
import type { HubStore } from "../../io/store/hub_store.ts";
import { backendOf, type LocationOptions, storeAt } from "../../io/store/locate.ts";
import type { Store } from "../../io/store/store.ts";
import { type JournalRow, readJournalRows } from "./journal_rows.ts";
import { PagedReading } from "./paged_reading.ts";
import type { Reading } from "./reading.ts";
import { checkRows, PartCache } from "./stored_rows.ts";
import { readWhole } from "./whole_reading.ts";

/** Reads a destination as it is now. */
export type Reader = (signal: AbortSignal) => Promise<Reading>;

const MAX_UNLISTED_VIDEOS = 10_000;

/** Makes the reader of a location. */
export function readerAt(location: string, layout: Layout, options?: LocationOptions): Reader {
  return backendOf(location) === "hf"
    ? hubReader(() => storeAt(location, options) as HubStore, layout)
    : storeReader(storeAt(location, options) as Store, layout);
}

function storeReader(store: Store, layout: Layout): Reader {
  const parts = new PartCache();
  let isMarked = false;
  let earlier: StoreContents | undefined;
  let journalRows: JournalRow[] | undefined;
  return async (signal) => {
    isMarked ||= await checkFormat(store, signal);
    const contents = earlier = await StoreContents.read({ store, layout }, { signal, earlier });
    const { table, rowEntries } = contents;
    if (table.isSplit) {
      journalRows = await readJournalRows(contents, journalRows);
      return await PagedReading.read(contents, { parts, journalRows });
    }

    const stored = await parts.rowsOf(table, table.parts[0]);
    const ids = new Set([...stored.keys(), ...rowEntries.keys()]);
    const checked = await checkRows(contents, [...ids], stored);
    return await readWhole(checked, {
      store,
      layout,
      failures: currentFailures([...contents.failures.values()], checked.rows),
      isBegun: isMarked || table.version !== null,
      listing: store.list(layout.videos, { signal }),
      limit: { count: MAX_UNLISTED_VIDEOS, stat: (key) => store.stat(key) },
    });
  };
}

/** The Hub limits requests, so a dataset is listed only when it has a new commit. */
function hubReader(openStore: () => HubStore, layout: Layout): Reader {
  let last: { sha: string; shards: readonly TableShard[]; reading: Reading } | undefined;
  return async (signal) => {
    const store = openStore();
    const { sha } = await store.pin(signal);
    if (sha === last?.sha) return last.reading;
    const found = await readSnapshot(store, { signal, known: last?.shards });
    const { shards, files: clips } = found;
    const { rows, lost, videos, failures } = contentsOf(found);
    const reading = await readWhole({ rows, lost, videos, clips }, {
      store,
      layout,
      failures,
      isBegun: shards.length > 0 || clips.has(FORMAT_KEY),
      listing: videos.values(),
    });
    last = { sha, shards, reading };
    return reading;
  };
}
