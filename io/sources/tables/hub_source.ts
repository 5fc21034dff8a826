import { is } from "../../../src/base/arguments.ts";
import type { ListedRow, ListOptions } from "../../../src/rows/source.ts";
import { HubConnection } from "../../store/hub_connection.ts";
import { type HubLocation, hubUri, matchHubLocation } from "../../store/hub_location.ts";
import { HUB_RULES, type HubOptions } from "../../store/hub_settings.ts";
import { HubStore } from "../../store/hub_store.ts";
import { byKey, folderOf, listAll, type StoredFile } from "../../store/store.ts";
import { FIELD_RULES, type FieldOptions, keyWithin, listTableRows, openTables } from "./listing.ts";
import { findSplit, isMetadataFile, type SplitOptions } from "./splits.ts";

/** Options for `framesFromHf`. */
export interface HfSourceOptions extends HubOptions, FieldOptions, SplitOptions {
  /** A branch, a tag or a commit. Defaults to the commit of `main` when the rows are listed. */
  readonly revision?: string;
}

/** The rules for {@linkcode HfSourceOptions}. */
export const HF_SOURCE_RULES = {
  ...FIELD_RULES,
  split: is.text,
  config: is.text,
  revision: is.text,
  ...HUB_RULES,
} as const;

/** Lists the rows of a split. They are all read from the commit that the revision names now. */
export async function listHubRows(
  location: HubLocation,
  options: HfSourceOptions,
  listOptions: ListOptions,
): Promise<ListedRow[]> {
  const { signal, onWarning } = listOptions;
  const connection = new HubConnection({ ...options, onWarning });
  const store = new HubStore(connection, { ...location, path: "" });
  const { cardData } = await store.pin(signal);
  const files = byKey(await listAll(store, "", { signal }));
  if (files.has(".huggingface.yaml")) {
    onWarning?.('The dataset has a ".huggingface.yaml", which is not read: splits follow its card');
  }
  const index = { uri: hubUri(location), keys: [...files.keys()], folder: location.path, cardData };
  const keys = files.has(location.path) ? [location.path] : findSplit(index, options);
  const tables = await openTables(store, keys.flatMap((key) => files.get(key) ?? []), signal);

  function findFile(path: string, table: StoredFile): Promise<StoredFile | undefined> {
    // When `datasets` streams a dataset, it writes `hf://` addresses into the `Image` cells.
    const named = path.startsWith("hf://") ? matchHubLocation(path) : undefined;
    const folders = isMetadataFile(table.key) ? [folderOf(table.key)] : ["", folderOf(table.key)];
    const candidates = named?.repo === location.repo
      ? [named.path]
      : folders.map((folder) => keyWithin(folder, path));
    return Promise.resolve(candidates.map((key) => files.get(key ?? "")).find(Boolean));
  }
  return await listTableRows({ store, tables, findFile }, options, listOptions);
}
