// The place that an export is written to.
import { encodeText, parseJson } from "../../src/base/bytes.ts";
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
  /** Reads a file as it was before the export. */
  read(key: string): Promise<Uint8Array | undefined>;
  /** Removes files. A missing file is not an error. */
  delete(keys: readonly string[]): Promise<void>;
  /** Writes a file. It is never visible before a file whose `put` has already resolved. */
  put(key: string, bytes: Uint8Array): Promise<void>;
  /** Resolves once every file is visible. */
  finish(): Promise<void>;
}

/** This file marks an export, which a later one may replace, and names the camera of its videos. */
const MARK_KEY = ".dream/export.json";
const KEYS_PER_DELETE = 1000;

/** Presents a folder or a bucket as an output. */
export function storeOutput(store: Store, signal?: AbortSignal): ExportOutput {
  return {
    uri: store.uri,
    async *listKeys(): AsyncGenerator<string> {
      for await (const { key } of store.list("", { signal })) yield key;
    },
    read: async (key) => (await store.get(key, { signal }))?.bytes,
    delete: (keys) => store.delete(keys),
    put: async (key, bytes) => void await store.put(key, bytes),
    finish: () => Promise.resolve(),
  };
}

/** Readies an output for an export of a camera. Throws if it holds anything that could be lost. */
export async function claimOutput(output: ExportOutput, camera: string): Promise<void> {
  const mark = await output.read(MARK_KEY);
  if (mark) await deleteExport(output, String(Object(parseJson(mark)).camera));
  else await requireEmpty(output);
  await output.put(MARK_KEY, encodeText(`${JSON.stringify({ format: "lerobot", camera })}\n`));
}

async function requireEmpty(output: ExportOutput): Promise<void> {
  for await (const key of output.listKeys()) {
    // A new dataset on the Hub has such files, and the export leaves them alone.
    if (key === CARD_KEY || /^\.(?!dream\/)/.test(key)) continue;
    throw new InputValidationError(
      `Cannot export to ${describe(output.uri)}: expected an empty place or an earlier export, ` +
        `found ${describe(key)}. Name another place`,
    );
  }
}

/** Deletes `meta/info.json` first, so that what is left never loads. The user's own files stay. */
async function deleteExport(output: ExportOutput, camera: string): Promise<void> {
  await output.delete([INFO_KEY]);
  const keys: string[] = [];
  for await (const key of output.listKeys()) {
    if (isContentKey(key, camera)) keys.push(key);
    if (keys.length === KEYS_PER_DELETE) await output.delete(keys.splice(0));
  }
  if (keys.length > 0) await output.delete(keys);
}
