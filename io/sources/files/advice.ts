// Looks at a location in which no frame found its actions, and says how it could be read.
import { InputValidationError } from "../../../src/base/errors.ts";
import { adviseOnImage } from "../../../src/media/sniff.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import { listStore } from "../tables/dataset.ts";
import { ARROW_FORMATS, findTables, hasTableName, USUAL_FORMATS } from "../tables/table_names.ts";
import { adviseOnUnreadFormat } from "../tables/unread_formats.ts";
import { adviseOnGlobs } from "./glob_advice.ts";
import { stemOf } from "./globs.ts";
import { hasMetadataName } from "./metadata_finder.ts";
import { isIgnored, isImage } from "./pairing.ts";

// The location may be a home folder or a whole disk, so only its first files are looked at.
const MAX_FILES_SEEN = 20_000;
const ACTIONS = /\.np[yz]$/i;
const SAVED_VIDEO = /^videos\/.+\.mp4$/;

/** Says how the files of a store could be read, if they are in a layout that is known. */
export async function adviseOnStore(
  store: ReadableStore,
  files: readonly StoredFile[],
  signal?: AbortSignal,
): Promise<string | undefined> {
  if (files.length === 0 && hasTableName(store.uri)) {
    return "If it is a table, name its columns with frameField and actionsField " +
      "(--frame-field and --actions-field)";
  }
  const keys = files.map(({ key }) => key);
  const hasActions = keys.some((key) => ACTIONS.test(key));
  if (
    !hasActions && keys.includes("metadata.parquet") && keys.some((key) => SAVED_VIDEO.test(key))
  ) {
    return "It looks like the destination of a run. The source comes first, and then the destination";
  }
  const filesAdvice = keys.some(isImage) ? adviseOnGlobs(keys) : adviseOnFormat(keys);
  // If the frames can be paired, a metadata file only describes them.
  const tableKeys = filesAdvice && hasActions ? keys.filter((key) => !hasMetadataName(key)) : keys;
  const hasTables =
    tableKeys.some((key) => hasTableName(key, [...USUAL_FORMATS, ...ARROW_FORMATS])) ||
    (!hasActions && findTables(keys).length > 0);
  const advice = [
    filesAdvice,
    hasTables
      ? await adviseOnTables(store, files, signal)
      : !hasActions && adviseOnUnreadFormat([store.uri, ...keys]),
  ];
  return advice.filter(Boolean).join(". ") || undefined;
}

/** Lists the first files of a store, subfolders included. */
export async function sampleFiles(
  store: ReadableStore,
  signal?: AbortSignal,
): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  let filesSeen = 0;
  try {
    for await (const file of store.list("", { signal })) {
      if (!isIgnored(file.key)) files.push(file);
      if (++filesSeen >= MAX_FILES_SEEN) break;
    }
  } catch {
    // A subfolder may be unreadable. The files so far are enough for advice.
    signal?.throwIfAborted();
  }
  return files;
}

function adviseOnFormat(keys: readonly string[]): string | undefined {
  const extensions = new Set(keys.map((key) => key.slice(stemOf(key).length)));
  return [...extensions].map(adviseOnImage).find(Boolean);
}

/** Reads the files as a dataset with no fields. That always fails, and says what is needed. */
async function adviseOnTables(
  store: ReadableStore,
  files: readonly StoredFile[],
  signal?: AbortSignal,
): Promise<string | undefined> {
  try {
    await listStore({ store, files }, {}, { signal });
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof InputValidationError) return `It may be a dataset. ${error.message}`;
  }
}
