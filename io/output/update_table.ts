import { sleep } from "../../src/base/abort.ts";
import { describe } from "../../src/base/text.ts";
import { retry, type RetryPolicy } from "../../src/http/retry.ts";
import { encodeTable, tableOf } from "../formats/table.ts";
import { LostRaceError } from "../store/store.ts";
import { type Contents, readContents, type StoreContents } from "./contents.ts";
import type { Destination } from "./destination.ts";
import { encodeFailures } from "./failures.ts";
import type { Entry } from "./journal.ts";

/** Options for {@linkcode updateTable}. */
export interface UpdateTableOptions {
  /** The journal entries that need not be read again, by key. */
  readonly known?: ReadonlyMap<string, Entry>;
  /** Changes the contents before they are written, and returns whether it changed any row. */
  readonly amend?: (contents: Contents) => boolean;
}

/** R2 accepts one write a second to each key. */
const WRITE_INTERVAL_MS = 1000;
const MAX_ATTEMPTS = 30;

const RACE_POLICY: RetryPolicy = (error, attempt) =>
  error instanceof LostRaceError && attempt < MAX_ATTEMPTS
    ? { delayMs: WRITE_INTERVAL_MS * (1 + Math.random() * Math.min(attempt, 5)) }
    : undefined;

/** Waits until a file that was last written at this time may be written again. */
export async function waitToRewrite(writtenAtMs: number): Promise<void> {
  const waitMs = writtenAtMs + WRITE_INTERVAL_MS - Date.now();
  if (waitMs > 0) await sleep(waitMs);
}

/**
 * Moves the journal into the table and the list of failures. Any writer may do this at any time.
 * If another writer changes the table meanwhile, it reads the destination again and retries.
 */
export function updateTable(
  destination: Destination,
  { known, amend }: UpdateTableOptions = {},
): Promise<StoreContents> {
  const { store } = destination;
  return retry(async () => {
    const contents = await readContents(destination, { known });
    const needsTable = amend?.(contents) || contents.isTableStale;
    const isWritten = (!needsTable || await writeTable(destination, contents)) &&
      await writeFailures(destination, contents);
    if (!isWritten) {
      throw new LostRaceError(
        `Cannot write the table in ${describe(store.uri)}: other writers keep changing it. ` +
          "No row is lost: run it again to update the table",
      );
    }
    // Some credentials may not delete, and entries that stay do no harm.
    await store.delete(contents.finishedEntries).catch(() => {});
    return contents;
  }, RACE_POLICY);
}

async function writeTable(
  { store, layout }: Destination,
  contents: StoreContents,
): Promise<boolean> {
  // We write fewer types than parquet has, so a copy is kept of a table that another tool wrote.
  const original = contents.columns.has("saved_at") ? undefined : await store.get(layout.table);
  if (original) {
    await store.put(`${layout.work}/original.parquet`, original.bytes, { ifVersion: null });
  }
  const rows = [...contents.rows.values()].sort((a, b) => a.row_id < b.row_id ? -1 : 1);
  const bytes = await encodeTable(tableOf(rows, contents.columns));
  return await store.put(layout.table, bytes, { ifVersion: contents.tableVersion, durable: true });
}

async function writeFailures(
  { store, layout }: Destination,
  contents: StoreContents,
): Promise<boolean> {
  const { failures, failuresVersion: ifVersion } = contents;
  const write = (): Promise<boolean> =>
    store.put(layout.failures, encodeFailures(failures.values()), { ifVersion });
  if (failures.size > 0) return await write();
  // Credentials that may not delete the file can still empty it.
  return ifVersion === null || await store.delete([layout.failures]).then(() => true, write);
}
