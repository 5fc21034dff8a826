// Recognises the folders that cannot be read, or would be misread, and says how to convert them.
import { decodeText } from "../../../src/base/bytes.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { describe, describeSome, printable } from "../../../src/base/text.ts";
import {
  folderOf,
  type ReadableStore,
  readListed,
  type StoredFile,
  toPrefix,
} from "../../store/store.ts";
import { ARROW_FORMATS, hasTableName, USUAL_FORMATS } from "./table_names.ts";

const SNAPSHOT = /^snapshots\/[\da-f]{40}(?=\/)/;
const DELTA_COMMIT = /^_delta_log\/\d+\.json$/;
const SAVED_SHARD = /(^|\/)data-\d+-of-\d+\.arrow$|(^|\/)dataset\.arrow$/;

/** The files of a dataset. */
interface Folder {
  readonly store: ReadableStore;
  readonly files: readonly StoredFile[];
}

/** Throws if the files are in one of these layouts. `split` goes into the advice. */
export async function refuseOtherLayouts(
  { store, files: allFiles, folder }: Folder & { readonly folder: string },
  { split = "train", signal }: { readonly split?: string; readonly signal?: AbortSignal },
): Promise<void> {
  const files = allFiles.filter(({ key }) => key.startsWith(toPrefix(folder)));
  const keys = files.map(({ key }) => key);
  const problem = checkArrowFiles(store.uri, keys, split) ?? checkHubCache(keys) ??
    await checkDeltaTable({ store, files }, signal);
  if (problem) throw new InputValidationError(`Cannot read ${describe(store.uri)}: ${problem}`);
}

function toPython(text: string): string {
  return printable(JSON.stringify(text));
}

function checkArrowFiles(uri: string, keys: readonly string[], split: string): string | undefined {
  const arrowFile = keys.find((key) => hasTableName(key, ARROW_FORMATS));
  if (!arrowFile || keys.some((key) => hasTableName(key, USUAL_FORMATS))) return undefined;
  const refuse = (kind: string, load: string): string =>
    `it holds ${kind}, which are not read. Convert them with this Python: ` +
    `import datasets; datasets.${load}.to_parquet("episodes.parquet")`;

  const folders = keys.filter((key) => SAVED_SHARD.test(key)).map(folderOf);
  if (folders.length === 0) {
    const glob = toPython(`${uri}/**/*${arrowFile.slice(arrowFile.lastIndexOf("."))}`);
    return refuse("Arrow files", `load_dataset("arrow", data_files=${glob})["train"]`);
  }
  const folder = folders.find((each) => each.split("/").includes(split)) ?? folders[0];
  const path = toPython(folder ? `${uri}/${folder}` : uri);
  return refuse("the Arrow files of save_to_disk", `load_from_disk(${path})`);
}

function checkHubCache(keys: readonly string[]): string | undefined {
  const snapshots = new Set(keys.flatMap((key) => SNAPSHOT.exec(key) ?? []));
  if (snapshots.size === 0) return undefined;
  return "it is a cache of the Hub, with a copy of the dataset for each commit. " +
    `Add one of these folders to the location: ${describeSome([...snapshots])}`;
}

/** A Delta table keeps the files of the rows that it has deleted or replaced. */
async function checkDeltaTable(
  { store, files }: Folder,
  signal?: AbortSignal,
): Promise<string | undefined> {
  for (const file of files.filter(({ key }) => DELTA_COMMIT.test(key))) {
    const commit = await readListed(store, file, { maxBytes: LIMITS.parquetChunkBytes, signal });
    if (!/^\{\s*"remove"\s*:/m.test(decodeText(commit))) continue;
    const table = `deltalake.DeltaTable(${toPython(store.uri)})`;
    return "it is a Delta table that still holds removed rows. Convert it with this Python: " +
      `import deltalake; ${table}.to_pandas().to_parquet("episodes.parquet")`;
  }
}
