import * as z from "zod/mini";
import { encodeText, parseJson, randomHex } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { isContained, LostRaceError, type ReadableStore, type Store } from "../store/store.ts";
import { FORMAT_KEY, FORMAT_MARK, type Layout } from "./layout.ts";

/** A store, and where a run's files are in it. */
export interface ReadableDestination {
  readonly store: ReadableStore;
  readonly layout: Layout;
}

/** A destination that can be written. */
export interface Destination extends ReadableDestination {
  readonly store: Store;
  /** The most rows in one part of a table. Only tests change it. */
  readonly rowsPerPart?: number;
}

const markSchema = z.union([
  z.object({ version: z.literal(1) }),
  z.object({
    version: z.literal(2),
    splitTables: z.array(z.string().check(z.refine(isContained))),
  }),
]);

/** Resolves to whether a store is marked with a format. It throws for one that is not known. */
export async function checkFormat(store: ReadableStore, signal?: AbortSignal): Promise<boolean> {
  return (await readMark(store, signal)).splitTables !== undefined;
}

/** Reads the names of the tables that are split into parts. */
export async function readSplitTables(store: ReadableStore): Promise<string[]> {
  return (await readMark(store)).splitTables ?? [];
}

/**
 * Marks a destination as one with a split table, so that a release that cannot read it refuses it.
 */
export async function markAsSplit({ store, layout }: Destination): Promise<void> {
  const { splitTables = [], ifVersion } = await readMark(store);
  if (splitTables.includes(layout.table)) return;
  const mark = JSON.stringify({ version: 2, splitTables: [...splitTables, layout.table] });
  if (await store.put(FORMAT_KEY, encodeText(`${mark}\n`), { ifVersion, durable: true })) return;
  throw new LostRaceError(`Cannot mark ${describe(store.uri)}: other writers keep changing it`);
}

/** Reads the mark. `splitTables` is absent if there is none, or if it is damaged. */
async function readMark(
  store: ReadableStore,
  signal?: AbortSignal,
): Promise<{ splitTables?: string[]; ifVersion: string | null }> {
  const found = await store.get(FORMAT_KEY, { signal });
  const [json, ifVersion] = [Object(found && parseJson(found.bytes)), found?.version ?? null];
  const { data: mark } = z.safeParse(markSchema, json);
  if (mark) return { splitTables: mark.version === 2 ? mark.splitTables : [], ifVersion };
  if (!(json.version > 1)) return { ifVersion };
  throw new StorageError(
    `Cannot open ${describe(store.uri)}: expected a format that this release knows, found ` +
      `${describe(JSON.stringify(json))} in ${describe(FORMAT_KEY)}. Update @dream/engine`,
  );
}

/** Marks a destination with its format, and proves that a video could be written there. */
export async function prepareDestination(
  { store, layout }: Destination,
  signal?: AbortSignal,
): Promise<void> {
  if (!await checkFormat(store, signal)) {
    await store.put(FORMAT_KEY, encodeText(FORMAT_MARK), { ifVersion: null });
  }
  const probe = `${layout.videos}/.dream-probe-${randomHex(8)}`;
  await store.put(probe, encodeText("probe"));
  // Credentials that may write but not delete are enough for a run.
  await store.delete([probe]).catch(() => {});
}
