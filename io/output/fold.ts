import { sleep } from "../../src/base/abort.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { Store } from "../store/store.ts";
import { encodeTable, tableOf } from "../formats/table.ts";
import { type Contents, readContents } from "./contents.ts";
import { encodeFailures } from "./failures.ts";
import type { Entry } from "./journal.ts";
import type { Layout } from "./layout.ts";

/** Options for {@linkcode foldJournal}. */
export interface FoldOptions {
  /** Entries that need not be read again, by key. */
  readonly known?: ReadonlyMap<string, Entry>;
  /** Changes the contents before they are written, and tells whether it changed any row. */
  readonly amend?: (contents: Contents) => boolean;
}

/** R2 takes one write a second to a key. */
export const WRITE_INTERVAL_MS = 1000;
const MAX_TRIES = 30;

/**
 * Writes the journal into the table and the list of failures, then deletes the entries that are
 * spent. Any writer may do so at any time: if another got there first, it reads again and retries.
 */
export async function foldJournal(
  store: Store,
  layout: Layout,
  options: FoldOptions = {},
): Promise<Contents> {
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const contents = await readContents(store, layout, { known: options.known });
    const isAmended = options.amend?.(contents) ?? false;
    const isWritten =
      (!(contents.isTableStale || isAmended) || await writeTable(store, layout, contents)) &&
      await writeFailures(store, layout, contents);
    if (isWritten) {
      // Spent entries do no harm, and not every key may delete.
      await store.delete(contents.spentKeys).catch(() => {});
      return contents;
    }
    await sleep(WRITE_INTERVAL_MS * (1 + Math.random() * Math.min(tries, 5)));
  }
  throw new StorageError(
    `Cannot write the table in ${describe(store.uri)}: other writers keep changing it. ` +
      "No row is lost: run it again to list them",
  );
}

async function writeTable(store: Store, layout: Layout, contents: Contents): Promise<boolean> {
  // Our types are fewer than parquet's, so a table that another tool wrote is kept as it was.
  const original = contents.columns.has("saved_at") ? undefined : await store.get(layout.table);
  if (original) {
    await store.put(`${layout.work}/original.parquet`, original.bytes, { ifVersion: null });
  }
  const rows = [...contents.rows.values()].sort((a, b) => a.row_id < b.row_id ? -1 : 1);
  const bytes = await encodeTable(tableOf(rows, contents.columns));
  return await store.put(layout.table, bytes, { ifVersion: contents.tableVersion, durable: true });
}

async function writeFailures(store: Store, layout: Layout, contents: Contents): Promise<boolean> {
  const { failures, failuresVersion: ifVersion } = contents;
  if (failures.size > 0) {
    return await store.put(layout.failures, encodeFailures(failures.values()), { ifVersion });
  }
  if (ifVersion === null) return true;
  // A key that may not delete can still empty it.
  return await store.delete([layout.failures]).then(
    () => true,
    () => store.put(layout.failures, new Uint8Array(), { ifVersion }),
  );
}
