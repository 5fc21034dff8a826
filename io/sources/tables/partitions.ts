// Spark, pandas and pyarrow take a partition's column out of its tables, and write it in the names
// of their folders, as in `task=pick/part-0.parquet`.
import type { InputTable } from "../../formats/input_table.ts";

const PARTITION_FOLDER = /(?<=^|\/)([^/=]+)=([^/]*)\//g;
const NULL_VALUE = "__HIVE_DEFAULT_PARTITION__";

function unescape(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // Some writers leave a percent sign as it is.
    return text;
  }
}

/** Returns the columns that the folders of a key hold. Their values stay text, as written. */
function partitionOf(key: string): Map<string, string | null> {
  return new Map(
    [...key.matchAll(PARTITION_FOLDER)].map((
      [, name, value],
    ) => [unescape(name), value === NULL_VALUE ? null : unescape(value)]),
  );
}

/** Removes the folders of partitions from a key. */
export function withoutPartition(key: string): string {
  return key.replace(PARTITION_FOLDER, "");
}

/** Gives a table the columns of its partition, unless it has columns of those names. */
export function withPartitionColumns(table: InputTable): InputTable {
  const { file, rowCount, blankRows, brokenRows, columns, heavyColumns, warnings } = table;
  const added = new Map([...partitionOf(file.key)].filter(([name]) => !columns.includes(name)));
  if (added.size === 0) return table;
  const stored = (names: readonly string[]): string[] => names.filter((name) => !added.has(name));
  const repeat = (column: string): Promise<unknown[]> =>
    Promise.resolve(new Array(rowCount).fill(added.get(column)));
  return {
    ...{ file, rowCount, blankRows, brokenRows, heavyColumns, warnings },
    columnNotes: table.columnNotes,
    columns: [...columns, ...added.keys()],
    check: (names, signal) => table.check(stored(names), signal),
    scanIds: (column, signal) => added.has(column) ? repeat(column) : table.scanIds(column, signal),
    scanPaths: (column, signal) =>
      added.has(column) ? repeat(column) : table.scanPaths(column, signal),
    readInput: (row, column, signal) =>
      added.has(column) ? Promise.resolve(added.get(column)) : table.readInput(row, column, signal),
    holdsLists: (column) => !added.has(column) && table.holdsLists(column),
    declaredShape: (column) => added.has(column) ? undefined : table.declaredShape(column),
    async readRows(names, range) {
      const cells = Object.fromEntries([...added].filter(([name]) => names.includes(name)));
      return (await table.readRows(stored(names), range)).map((row) => ({ ...row, ...cells }));
    },
  };
}
