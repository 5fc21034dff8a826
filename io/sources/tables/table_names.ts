// Tells from their names which files of a dataset are its tables.
import { folderOf, toPrefix } from "../../store/store.ts";

/** The usual extensions of tables. On a tie between formats, the earlier one is read. */
export const USUAL_FORMATS = [".parquet", ".jsonl", ".csv"] as const;

/** Extensions that count only if a dataset has no usual ones, since side files have them too. */
export const OTHER_FORMATS = [
  ".pq",
  ".parq",
  ".ndjson",
  ".tsv",
  ...[".jsonl", ".ndjson", ".csv", ".tsv", ".json"].flatMap((format) =>
    [".gz", ".zst", ".bz2", ".xz", ".lz4", ".zip"].map((compression) => format + compression)
  ),
  ".json",
] as const;

/** The extensions of Arrow's own files, which are not read. */
export const ARROW_FORMATS = [".arrow", ".feather", ".ipc"] as const;

/** Every extension of a table. */
export const ALL_FORMATS: readonly string[] = [...USUAL_FORMATS, ...OTHER_FORMATS];

// `datasets` describes a dataset in these files.
const DESCRIPTION = /(^|\/)(config|state|dataset_(infos?|dict))\.json$/;
// Spark, Delta Lake and Synology keep their own files in these folders. `~$` starts Excel's locks.
const LEFT_BY_TOOL = /(^|\/)((_temporary|_delta_log|@eaDir)\/|~\$)/;
const DESTINATION_MARK = /(^|\/)\.dream\/format\.json$/;
const DESTINATION_TABLE = /^(metadata\.parquet|failures\.jsonl|metadata\/data-\d+\.parquet)$/;

/** Whether a name ends in one of these extensions. By default, any table's extension will do. */
export function hasTableName(
  name: string,
  formats: readonly string[] = ALL_FORMATS,
): boolean {
  const lowerName = name.toLowerCase();
  return formats.some((format) => lowerName.endsWith(format));
}

/** Whether a file describes the files of its folder. */
export function isMetadataFile(key: string): boolean {
  return /(^|\/)metadata\.(parquet|jsonl|csv)$/.test(key);
}

/** Keeps the keys of tables, without those that a tool, or a run into this folder, left there. */
export function findTables(keys: readonly string[]): string[] {
  const destinations = keys.filter((key) => DESTINATION_MARK.test(key))
    .map((key) => toPrefix(folderOf(folderOf(key))));
  const isOutput = (key: string): boolean =>
    destinations.some((prefix) => prefix ? key.startsWith(prefix) : DESTINATION_TABLE.test(key));
  return keys.filter((key) =>
    hasTableName(key) && !DESCRIPTION.test(key) && !LEFT_BY_TOOL.test(key) && !isOutput(key)
  );
}
