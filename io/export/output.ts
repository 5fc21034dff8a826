// The place that an export is written to.
import { encodeText } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { CARD_KEY } from "../sinks/hub/card.ts";
import { INFO_KEY } from "../sources/lerobot/meta.ts";
import type { Store } from "../store/store.ts";
import { isContentKey } from "./lerobot_layout.ts";

/** A folder, a bucket or a dataset on the Hub. */
export interface ExportOutput {
  readonly uri: string;
  /** Lists the keys of the files that were there before the export. */
  listKeys(): AsyncIterable<string> | Iterable<string>;
  /** Whether there was a file before the export. */
  has(key: string): Promise<boolean>;
  /** Removes files. */
  delete(keys: readonly string[]): Promise<void>;
  /** Writes a file. It is never visible before a file whose `put` has already resolved. */
  put(key: string, bytes: Uint8Array): Promise<void>;
  /** Resolves once every file is visible. */
  finish(): Promise<void>;
}

/** This file shows that the files beside it are an export, which a later one may replace. */
const MARK_KEY = ".dream/export.json";
const KEYS_PER_DELETE = 1000;

/** Presents a folder or a bucket as an output. */
export function storeOutput(store: Store, signal?: AbortSignal): ExportOutput {
  return {
    uri: store.uri,
    async *listKeys(): AsyncGenerator<string> {
      for await (const { key } of store.list("", { signal })) yield key;
    },
    has: async (key) => await store.stat(key, { signal }) !== undefined,
    delete: (keys) => store.delete(keys),
    put: async (key, bytes) => void await store.put(key, bytes),
    finish: () => Promise.resolve(),
  };
}

/** Empties an output of an earlier export. Throws if it holds anything else that could be lost. */
export async function clearOutput(output: ExportOutput): Promise<void> {
  if (await output.has(MARK_KEY)) return await deleteExport(output);
  for await (const key of output.listKeys()) {
    // A new dataset on the Hub has such files, and the export leaves them alone.
    if (key === CARD_KEY || /^\.(?!dream\/)/.test(key)) continue;
    throw new InputValidationError(
      `Cannot export to ${describe(output.uri)}: expected an empty place or an earlier export, ` +
        `found ${describe(key)}. Name another place`,
    );
  }
  await output.put(MARK_KEY, encodeText('{"format":"lerobot"}\n'));
}

/** Deletes `meta/info.json` first, so that what is left never loads. The user's own files stay. */
async function deleteExport(output: ExportOutput): Promise<void> {
  if (await output.has(INFO_KEY)) await output.delete([INFO_KEY]);
  const keys: string[] = [];
  for await (const key of output.listKeys()) {
    if (isContentKey(key)) keys.push(key);
    if (keys.length === KEYS_PER_DELETE) await output.delete(keys.splice(0));
  }
  if (keys.length > 0) await output.delete(keys);
}
