// Finds the tables at a location, and lists their rows. It is the same for every store.
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, describeSome } from "../../../src/base/text.ts";
import type { ListedRow, ListOptions } from "../../../src/rows/source.ts";
import { matchHubLocation } from "../../store/hub_location.ts";
import {
  byKey,
  folderOf,
  listAll,
  type ReadableStore,
  type StoredFile,
  toPrefix,
} from "../../store/store.ts";
import { readCard } from "./card.ts";
import { type FileFinder, findInListing, findInStore, keyWithin } from "./file_finder.ts";
import { listTableRows, missingFieldsError, type TableDataset } from "./listing.ts";
import { openTables } from "./open_tables.ts";
import type { DatasetOptions, SourceLocation } from "./options.ts";
import { withPartitionColumns } from "./partitions.ts";
import { refuseOtherLayouts } from "./refused_layouts.ts";
import { findMissingShard } from "./shards.ts";
import { type DatasetIndex, findSplit } from "./splits.ts";
import { hasTableName, isMetadataFile } from "./table_names.ts";

/** The tables of one split, in the order of their rows, and the files that they may name. */
interface Split {
  readonly store: ReadableStore;
  readonly tables: readonly StoredFile[];
  readonly find: FileFinder;
  /** The name of a shard that belongs among the tables but is not there. */
  readonly missingShard?: string;
}

/** A store whose files have been listed. What is not given is taken from its root. */
export interface ListedStore extends Partial<Omit<DatasetIndex, "keys">> {
  readonly store: ReadableStore;
  readonly files: readonly StoredFile[];
}

const ROOT_ADDRESS = /^(s3:\/\/[^/]+|r2:\/\/|hf:\/\/datasets\/[^/]+\/[^/]+)$/;

/** Lists the rows of a folder of tables, or of a single table. */
export async function listDataset(
  location: SourceLocation,
  options: DatasetOptions,
  listOptions: ListOptions,
): Promise<ListedRow[]> {
  const { store } = location;
  const { signal } = listOptions;
  // The name does not settle it: Spark names a folder `x.parquet`, and a file may have any name.
  const isNamedLikeTable = hasTableName(store.uri);
  let table = isNamedLikeTable ? await openSingleTable(location, signal) : undefined;
  const files = table ? [] : await listAll(store, "", { signal });
  if (files.length > 0) return await listStore({ store, files }, options, listOptions);
  if (!isNamedLikeTable) table = await openSingleTable(location, signal);
  if (!table) throw await notFoundError(location, signal);
  if (options.split ?? options.config) {
    throw new InputValidationError(
      `Cannot choose a split or a config in ${describe(store.uri)}: it is a single table. ` +
        "Leave them out, or give the folder of the dataset",
    );
  }
  return await listSplit(table, options, listOptions);
}

/** Lists the rows of a dataset whose files are known. */
export async function listStore(
  listed: ListedStore,
  options: DatasetOptions,
  listOptions: ListOptions,
): Promise<ListedRow[]> {
  return await listSplit(await openSplit(listed, options, listOptions), options, listOptions);
}

/** Splits a location into its folder and its name. The root of a store has no name. */
function splitLocation({ store, storeAt }: SourceLocation): [ReadableStore, string] {
  const { uri } = store;
  if (ROOT_ADDRESS.test(uri)) return [store, ""];
  const folder = storeAt(uri.includes("://") ? folderOf(uri) : `${uri}/..`);
  return [folder, uri.slice(folder.uri.length).replace(/^[/\\]/, "")];
}

/** Opens a location as one table. Its folder may be large, so its subfolders are not listed. */
async function openSingleTable(
  location: SourceLocation,
  signal?: AbortSignal,
): Promise<Split | undefined> {
  const [store, name] = splitLocation(location);
  const find = findInStore(store, signal);
  const file = await find(name);
  return file && { store, tables: [file], find };
}

async function notFoundError(location: SourceLocation, signal?: AbortSignal): Promise<Error> {
  const [folder, name] = splitLocation(location);
  const files = await listAll(folder, "", { shallow: true, signal });
  const tables = files.map(({ key }) => key).filter((key) => hasTableName(key));
  return new InputValidationError(
    `Cannot find ${name ? describe(name) : "any files"} in ${describe(folder.uri)}, which has ` +
      `${tables.length > 0 ? describeSome(tables) : "no tables"}. Check the path`,
  );
}

async function openSplit(
  listed: ListedStore,
  options: DatasetOptions,
  { signal, onWarning }: ListOptions,
): Promise<Split> {
  const { store, files, uri = store.uri, folder = "" } = listed;
  const find = findInListing(files);
  const single = await find(folder);
  if (single) return { store, tables: [single], find };

  const index = byKey(files);
  if (index.has(".huggingface.yaml")) {
    onWarning?.('The dataset has a ".huggingface.yaml", which is not read: splits follow its card');
  }
  await refuseOtherLayouts({ store, files, folder }, { split: options.split, signal });
  const cardData = listed.cardData ?? await readCard(store, files, signal);
  const keys = findSplit({ uri, keys: [...index.keys()], folder, cardData }, options, onWarning);
  const tables = keys.flatMap((key) => index.get(key) ?? []);
  return { store, tables, find, missingShard: findMissingShard(tables, files) };
}

async function listSplit(
  split: Split,
  { frameField, actionsField, idField }: DatasetOptions,
  listOptions: ListOptions,
): Promise<ListedRow[]> {
  const { store } = split;
  const { signal, onWarning } = listOptions;
  if (!frameField || !actionsField) {
    const [first] = await openTables(store, split.tables.slice(0, 1), { signal });
    throw missingFieldsError(first);
  }
  checkShards(split, idField, onWarning);
  const expectedColumns = [frameField, actionsField, ...idField ? [idField] : []];
  const opened = await openTables(store, split.tables, { expectedColumns, signal });
  const tables = opened.map(withPartitionColumns);
  const dataset = { store, tables, findFile: cellFileFinder(split, onWarning) };
  return await listTableRows(dataset, { frameField, actionsField, idField }, listOptions);
}

/**
 * Reports a missing shard. If it would move the numbers of later rows in a copy, the copy is
 * refused, because those rows would be bought again under other ids once the copy is whole.
 */
function checkShards(
  { store, tables, missingShard }: Split,
  idField: string | undefined,
  onWarning: ListOptions["onWarning"],
): void {
  if (!missingShard) return;
  const problem = `it lacks ${describe(missingShard)}`;
  const isCopy = !store.uri.startsWith("hf://");
  if (isCopy && !idField && tables.some(({ key }) => key > missingShard)) {
    throw new InputValidationError(
      `Cannot number the rows of ${describe(store.uri)}: ${problem}. Download the rest, or name ` +
        "a column of ids with idField (--id-field)",
    );
  }
  onWarning?.(`The dataset is not whole: ${problem}`);
}

/** Makes the function that finds the file for a path in a cell. */
function cellFileFinder(
  { store, find }: Split,
  onWarning: ListOptions["onWarning"],
): TableDataset["findFile"] {
  const own = store.uri.startsWith("hf://") ? matchHubLocation(store.uri) : undefined;
  const reported = new Set<string>();

  // When `datasets` streams a dataset, it writes `hf://` addresses into the `Image` cells.
  async function findAddress(address: string): Promise<StoredFile | undefined> {
    const named = matchHubLocation(address);
    const prefix = toPrefix(own?.path ?? "");
    if (!named?.path.startsWith(prefix) || (own && own.repo !== named.repo)) return undefined;
    const file = await find(named.path.slice(prefix.length));
    // A copy does not record which dataset it is a copy of.
    if (file && !own && !reported.has(named.repo)) {
      reported.add(named.repo);
      onWarning?.(
        `Cells name files of ${describe(named.repo)} on the Hub: reading the copies here`,
      );
    }
    return file;
  }

  return async (path, table) => {
    if (path.startsWith("hf://")) return await findAddress(path);
    const folders = isMetadataFile(table.key) ? [folderOf(table.key)] : ["", folderOf(table.key)];
    for (const form of new Set([path, path.trim()])) {
      const keys = new Set(folders.flatMap((folder) => keyWithin(folder, form) ?? []));
      const [file, other] = (await Promise.all([...keys].map(find))).flatMap((each) => each ?? []);
      if (other && other.key !== file.key) throw twoFilesError(table, file, other);
      if (file) return file;
    }
  };
}

function twoFilesError(
  table: StoredFile,
  fromRoot: StoredFile,
  fromTable: StoredFile,
): InputValidationError {
  const upToRoot = "../".repeat(table.key.split("/").length - 1);
  return new InputValidationError(
    `its path in ${describe(table.key)} could mean ${describe(fromRoot.key)} or ` +
      `${describe(fromTable.key)}. Write ${describe(upToRoot + fromRoot.key)} for the first, or ` +
      `${describe(fromTable.key)} for the second`,
  );
}
