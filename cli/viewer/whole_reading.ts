// A destination that is shown on one page: a table that is not split, or a dataset on the Hub.
import type { StoredFile } from "../../io/store/store.ts";
import type { Reading } from "./reading.ts";
import {
  type CheckedRows,
  nameOf,
  type SnapshotOptions,
  takeSnapshot,
  toFailure,
} from "./snapshot.ts";
import { isInVideosFolder } from "./videos.ts";

/** Options for {@linkcode readWhole}. */
export interface ReadWholeOptions extends Omit<SnapshotOptions, "unlisted"> {
  readonly isBegun: boolean;
  /** The files to search for unlisted videos. The listing is read only as far as needed. */
  readonly listing: AsyncIterable<StoredFile> | Iterable<StoredFile>;
  /** The most unlisted videos to show, and how to look up one that is not shown. */
  readonly limit?: {
    readonly count: number;
    stat(key: string): Promise<StoredFile | undefined>;
  };
}

/** Makes a reading of all the rows of a destination, and of the videos that no row refers to. */
export async function readWhole(checked: CheckedRows, options: ReadWholeOptions): Promise<Reading> {
  const { store, layout, failures, isBegun, listing, limit } = options;
  const listedKeys = new Set(
    [...checked.rows.values(), ...checked.lost]
      .flatMap((row) => [row.file_name, row.recorded_file_name]),
  );
  const isUnlisted = (key: string): boolean =>
    isInVideosFolder(layout, key) && !listedKeys.has(key);

  const unlisted: StoredFile[] = [];
  let hasMoreUnlisted = false;
  for await (const file of listing) {
    if (!isUnlisted(file.key)) continue;
    hasMoreUnlisted = unlisted.length === limit?.count;
    if (hasMoreUnlisted) break;
    unlisted.push(file);
  }

  const { rollouts, missing, rows, files } = takeSnapshot(checked, { ...options, unlisted });
  const summary = {
    name: nameOf(store),
    rollouts,
    failures: [...[...failures.values()].map(toFailure), ...missing],
    ...hasMoreUnlisted && { hasMoreUnlisted },
  };
  return {
    store,
    isBegun,
    summarize: () => Promise.resolve(summary),
    findRow: (id) => Promise.resolve(rows.get(id)),
    findFile: async (key) =>
      files.get(key) ?? (hasMoreUnlisted && isUnlisted(key) ? await limit?.stat(key) : undefined),
  };
}
