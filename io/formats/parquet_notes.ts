// Finds in a footer the columns that pandas or `datasets` show otherwise than they store them.
import type { FileMetaData } from "hyparquet";
import { parseJson } from "../../src/base/bytes.ts";
import { parseFeatures } from "./parquet_features.ts";

const RANGE_INDEX = "It is a pandas index, which was saved without its values. " +
  "Call reset_index() before to_parquet";
const PERIODS = "It holds pandas periods, which are stored as integers. " +
  "For dates, convert it with astype(str) before you buy";
const CLASS_LABELS = "It is a ClassLabel, whose names are stored as integers. " +
  "For the names, add a column with int2str before you buy";

/** Returns a note for each such column, which says how it is stored and how to change that. */
export function readColumnNotes(metadata: FileMetaData): Map<string, string> {
  const json = metadata.key_value_metadata?.find(({ key }) => key === "pandas")?.value;
  const { index_columns, columns } = Object(parseJson(json ?? ""));
  const notes = new Map<string, string>();
  for (const { kind, name } of [index_columns].flat().map(Object)) {
    if (kind === "range") notes.set(name, RANGE_INDEX);
  }
  for (const { numpy_type, name } of [columns].flat().map(Object)) {
    if (String(numpy_type).startsWith("period[")) notes.set(name, PERIODS);
  }
  for (const [name, feature] of Object.entries(parseFeatures(metadata))) {
    if (Object(feature)._type === "ClassLabel") notes.set(name, CLASS_LABELS);
  }
  return notes;
}
