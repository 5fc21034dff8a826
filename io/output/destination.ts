import { encodeText, parseJson, randomHex } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { ReadableStore, Store } from "../store/store.ts";
import { FORMAT_KEY, FORMAT_MARK, FORMAT_VERSION, type Layout } from "./layout.ts";

/** A store, and where a run's files are in it. */
export interface ReadableDestination {
  readonly store: ReadableStore;
  readonly layout: Layout;
}

/** A destination that can be written. */
export interface Destination extends ReadableDestination {
  readonly store: Store;
}

/** Resolves to whether a store is marked with this format. It throws for a newer format. */
export async function checkFormat(store: ReadableStore, signal?: AbortSignal): Promise<boolean> {
  const found = await store.get(FORMAT_KEY, { signal });
  const { version } = Object(found && parseJson(found.bytes));
  if (!(version > FORMAT_VERSION)) return version === FORMAT_VERSION;
  throw new StorageError(
    `Cannot open ${describe(store.uri)}: expected format version ${FORMAT_VERSION} or older, ` +
      `found ${describe(version)}. Update @dream/engine`,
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
