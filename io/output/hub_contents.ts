import { mapPooled } from "../../src/base/sync.ts";
import { checkFormat, type Contents } from "./contents.ts";
import { decodeFailures, type FailureLine } from "./failures.ts";
import { FORMAT_KEY, type Layout, layoutOf } from "./layout.ts";
import { savedAtMs, videoBytesOf, type VideoRow } from "./video_row.ts";
import { listAll, type ReadableStore, type StoredFile } from "../store/store.ts";
import { isShard, readShard, type Shard } from "./table_shards.ts";

/** A destination on the Hub, as one commit has it. */
export interface Snapshot {
  readonly files: ReadonlyMap<string, StoredFile>;
  /** In the order of their names. */
  readonly shards: readonly Shard[];
  readonly failures: readonly FailureLine[];
}

/** Options for {@linkcode readSnapshot}. */
export interface SnapshotOptions {
  readonly signal?: AbortSignal;
  /** Shards that need not be read again, unless they have changed. */
  readonly known?: readonly Shard[];
  /** Makes a shard smaller as soon as it is read. */
  readonly trim?: (shard: Shard) => Shard;
}

/** Names the first folder of videos and the list of failures, as in every destination. */
export const LAYOUT: Layout = layoutOf({});

const READS_AT_ONCE = 4;

/** Lists a destination, and reads its shards and its failures. */
export async function readSnapshot(
  store: ReadableStore,
  { signal, known = [], trim = (shard) => shard }: SnapshotOptions = {},
): Promise<Snapshot> {
  const listing = await listAll(store, "", { signal });
  const files = new Map(listing.map((file) => [file.key, file]));
  if (files.has(FORMAT_KEY)) await checkFormat(store, signal);

  const earlier = new Map(known.map((shard) => [shard.file.key, shard]));
  const shardFiles = listing.filter(isShard).sort((a, b) => a.key < b.key ? -1 : 1);
  const shards = await mapPooled(shardFiles, READS_AT_ONCE, async (file) => {
    const shard = earlier.get(file.key);
    return shard?.file.version === file.version
      ? shard
      : trim(await readShard(store, file, signal));
  });
  const failed = files.has(LAYOUT.failures) && await store.get(LAYOUT.failures, { signal });
  return { files, shards, failures: failed ? decodeFailures(failed.bytes) : [] };
}

/** What can be trusted in a snapshot. Of rows with one id, which the vendor's SDK leaves, the last. */
export function contentsOf({ files, shards, failures }: Snapshot): Contents {
  const videos = new Map(
    [...files].filter(([key]) => /^(?!\.dream\/|recorded\/).*\.mp4$/s.test(key)),
  );
  const hasVideo = (row: VideoRow): boolean => {
    const size = videos.get(row.file_name)?.size;
    return Boolean(size) && size === (videoBytesOf(row) ?? size);
  };
  const listed = shards.flatMap(({ rows }) => rows);
  const rows = new Map(listed.filter(hasVideo).map((row) => [row.row_id, row]));
  const open = failures.filter(({ row_id, failed_at }) =>
    !(savedAtMs(rows.get(row_id)) > Date.parse(failed_at))
  );
  return {
    rows,
    columns: shards[0]?.columns ?? new Map(),
    failures: new Map(open.map((line) => [line.row_id, line])),
    videos,
    lost: listed.filter(({ row_id }) => !rows.has(row_id)),
    isTableStale: rows.size < listed.length,
    // Commits take the place of a journal and of conditional writes.
    spentKeys: [],
    tableVersion: null,
    failuresVersion: null,
  };
}

/** Reads the rows and failures of a destination in the Hub's layout, ours or the vendor's. */
export async function readHubContents(
  store: ReadableStore,
  options: Pick<SnapshotOptions, "signal"> = {},
): Promise<Contents> {
  return contentsOf(await readSnapshot(store, options));
}
