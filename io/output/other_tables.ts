import { isTransient } from "../../src/base/errors.ts";
import { type Destination, readSplitTables } from "./destination.ts";
import { layoutOf } from "./layout.ts";
import { StoredTable } from "./stored_table.ts";

/**
 * Opens the other tables of videos in a destination: those at its top, and those that are split.
 */
export async function openOtherTables(destination: Destination): Promise<StoredTable[]> {
  const { store, layout } = destination;
  const names = new Set(await readSplitTables(store));
  for await (const { key } of store.list("", { shallow: true })) {
    if (key.endsWith(".parquet")) names.add(key);
  }
  names.delete(layout.table);

  const tables: StoredTable[] = [];
  for (const metadataFilename of names) {
    const other = { ...destination, layout: layoutOf({ metadataFilename }) };
    try {
      tables.push(await StoredTable.open(other));
    } catch (error) {
      // Any parquet file may be there. A file that is not a table of videos is ignored.
      if (isTransient(error)) throw error;
    }
  }
  return tables;
}
