// Finds v3 episodes that are not where the table of episodes says. LeRobot 0.4's converter lists
// the first episode of each data file under the file before it.
import type { InputTable } from "../../formats/input_table.ts";
import { type DataFiles, ignoreBadFile } from "./data_files.ts";
import type { Episode } from "./episodes.ts";

/** A dataset's data files, and what its table of episodes says of them. */
export interface ListedData {
  readonly data: DataFiles;
  /** The keys of the data files that exist. */
  readonly dataKeys: readonly string[];
  /** Every episode, in order, whether or not it is selected. */
  readonly listed: readonly Episode[];
}

type Position = Pick<Episode, "dataKey" | "firstRow" | "length">;

/** If this many files are as listed, the table is trusted. Some datasets have thousands. */
const FILES_CHECKED = 32;

/** Returns the episodes, each in the file and at the rows that the data's `episode_index` gives. */
export async function correctPositions(
  episodes: readonly Episode[],
  listedData: ListedData,
  signal?: AbortSignal,
): Promise<readonly Episode[]> {
  if (await areAsListed(episodes, listedData, signal)) return episodes;

  const { data, dataKeys } = listedData;
  const positions = new Map<number, Position[]>();
  for (const key of dataKeys) {
    const runs = await data.open(key, signal).then((table) => findRuns(table, signal))
      .catch(ignoreBadFile);
    for (const [index, run] of runs ?? []) {
      positions.set(index, [...positions.get(index) ?? [], run]);
    }
  }
  return episodes.map((episode) => {
    // An episode that is found in no place, or in several, stays where it is listed.
    const found = positions.get(episode.index);
    return found?.length === 1 ? { ...episode, ...found[0] } : episode;
  });
}

async function areAsListed(
  episodes: readonly Episode[],
  { data, listed }: ListedData,
  signal?: AbortSignal,
): Promise<boolean> {
  for (const key of [...new Set(episodes.map(({ dataKey }) => dataKey))].slice(0, FILES_CHECKED)) {
    const expected = listed.filter(({ dataKey }) => dataKey === key);
    const isAsListed = await data.open(key, signal)
      .then((table) => holdsExactly(table, expected, signal)).catch(ignoreBadFile);
    if (!isAsListed) return false;
  }
  return true;
}

/** Whether a file has the size and the first row that these episodes, back to back, would give. */
async function holdsExactly(
  table: InputTable,
  episodes: readonly Episode[],
  signal?: AbortSignal,
): Promise<boolean> {
  let rowCount = 0;
  for (const { firstRow, length } of episodes) {
    if (firstRow !== rowCount) return false;
    rowCount += length;
  }
  const [first] = await table.readRows(["episode_index"], { end: 1, signal });
  return table.rowCount === rowCount && Number(first?.episode_index) === episodes[0].index;
}

/** Finds each run of rows that have the same `episode_index`. */
async function findRuns(table: InputTable, signal?: AbortSignal): Promise<[number, Position][]> {
  const rows = await table.readRows(["episode_index"], { signal });
  const indices = rows.map((row) => Number(row.episode_index ?? -1));
  const starts = [...indices.keys()].filter((row) => indices[row] !== indices[row - 1]);
  return starts.map((firstRow, run) => {
    const length = (starts[run + 1] ?? indices.length) - firstRow;
    return [indices[firstRow], { dataKey: table.file.key, firstRow, length }];
  });
}
