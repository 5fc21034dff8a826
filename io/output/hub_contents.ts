import { groupBy } from "../../src/base/collections.ts";
import { mapPooled } from "../../src/base/sync.ts";
import type { Columns } from "../formats/column_type.ts";
import { byKey, listAll, type ReadableStore, type StoredFile } from "../store/store.ts";
import type { Contents } from "./contents.ts";
import { checkFormat } from "./destination.ts";
import { currentFailures, decodeFailures, type FailureLine } from "./failures.ts";
import { normalizeName } from "./file_names.ts";
import { FORMAT_KEY, type Layout, layoutOf } from "./layout.ts";
import { isShard, readShard, type TableShard } from "./table_shards.ts";
import type { VideoRow } from "./video_row.ts";
import { hasExpectedSize } from "./video_verifier.ts";

/** The files, table and failures of a destination on the Hub at one commit. */
export interface Snapshot {
  readonly files: ReadonlyMap<string, StoredFile>;
  /** The files of the table, in the order of their names. */
  readonly shards: readonly TableShard[];
  readonly failures: readonly FailureLine[];
}

/** The rows of a snapshot, checked against its videos. All of them are in memory. */
export interface HubContents extends Contents {
  /** The rows whose videos are there, by id. */
  readonly rows: ReadonlyMap<string, VideoRow>;
  readonly columns: Columns;
  /** Every video, whether or not a row names it. */
  readonly videos: ReadonlyMap<string, StoredFile>;
  /** The rows of the table whose videos are missing or cut short. */
  readonly lost: readonly VideoRow[];
}

/** Options for {@linkcode readSnapshot}. */
export interface SnapshotOptions {
  readonly signal?: AbortSignal;
  /** Shards that need not be read again, unless they have changed. */
  readonly known?: readonly TableShard[];
  /** Removes cells from a shard as soon as it is read, to save memory. */
  readonly trim?: (shard: TableShard) => TableShard;
}

/** The layout on the Hub. Its first video folder and its list of failures have the usual names. */
export const HUB_LAYOUT: Layout = layoutOf({});

const SHARDS_AT_ONCE = 4;

/** Lists a destination, and reads its shards and its failures. */
export async function readSnapshot(
  store: ReadableStore,
  { signal, known = [], trim = (shard) => shard }: SnapshotOptions = {},
): Promise<Snapshot> {
  const listing = await listAll(store, "", { signal });
  const files = byKey(listing);
  if (files.has(FORMAT_KEY)) await checkFormat(store, signal);

  const earlier = new Map(known.map((shard) => [shard.file.key, shard]));
  const shards = await mapPooled(listing.filter(isShard), SHARDS_AT_ONCE, async (file) => {
    const shard = earlier.get(file.key);
    return shard?.file.version === file.version
      ? shard
      : trim(await readShard(store, file, signal));
  });
  const failed = files.has(HUB_LAYOUT.failures) && await store.get(HUB_LAYOUT.failures, { signal });
  return { files, shards, failures: failed ? decodeFailures(failed.bytes) : [] };
}

/**
 * Returns the rows of a snapshot whose videos are present. The vendor's SDK can leave several rows
 * with one id, and then the last is used.
 */
export function contentsOf({ files, shards, failures }: Snapshot): HubContents {
  const videos = new Map(
    [...files].filter(([key]) => /^(?!\.dream\/|recorded\/).*\.mp4$/s.test(key)),
  );
  const listed = shards.flatMap(({ rows }) => rows);
  const rows = new Map(
    listed.filter((row) => hasExpectedSize(row, videos.get(row.file_name))).map((
      row,
    ) => [row.row_id, row]),
  );
  let byName: Map<string, VideoRow[]> | undefined;
  return {
    // A commit never changes.
    startedAtMs: Infinity,
    findRow: (rowId) => Promise.resolve(rows.get(rowId)),
    findRowsNamed(key): Promise<VideoRow[]> {
      byName ??= groupBy(listed, (row) => normalizeName(row.file_name));
      return Promise.resolve(byName.get(normalizeName(key)) ?? []);
    },
    findVideo(key): ReturnType<Contents["findVideo"]> {
      const file = videos.get(key);
      return Promise.resolve(file && { ...file, existedAtMs: 0 });
    },
    isInOtherTable: () => Promise.resolve(false),
    rows,
    columns: shards[0]?.columns ?? new Map(),
    failures: currentFailures(failures, rows),
    videos,
    lost: listed.filter(({ row_id }) => !rows.has(row_id)),
  };
}
