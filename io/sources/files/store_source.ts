import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { adviseOnImage } from "../../../src/media/sniff.ts";
import type { ListOptions, Source } from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import { listAll, type ReadableStore, type StoredFile } from "../../store/store.ts";
import { framesFromDataset } from "../tables/dataset_source.ts";
import { DATASET_RULES, type DatasetOptions, type SourceLocation } from "../tables/options.ts";
import { type FileOrigin, FileRow } from "./file_row.ts";
import { matchesSubfolders, stemOf } from "./globs.ts";
import { addColumns } from "./metadata_files.ts";
import {
  compileIdPattern,
  DEFAULT_ACTIONS_GLOB,
  DEFAULT_FRAME_GLOB,
  PAIRING_RULES,
  type PairingOptions,
} from "./options.ts";
import { isIgnored, pairFiles, type Pairing } from "./pairing.ts";

/** How one kind of store is read. */
export interface StoreSourceOptions
  extends
    PairingOptions,
    DatasetOptions,
    Pick<FileOrigin, "metadataOf">,
    Pick<SourceLocation, "storeAt"> {
  /** Whether subfolders are left out unless the options name them, as in a local folder. */
  readonly topOnly?: boolean;
}

/** A source that lists {@linkcode FileRow}s. A queue job uses `origin` to read single rows. */
export interface StoreSource extends Source {
  readonly origin: FileOrigin;
}

/** The files that were listed, and their pairs. */
interface PairedListing extends Pairing {
  readonly files: readonly StoredFile[];
}

/** The rules for the options that users give to any folder or bucket. */
export const SOURCE_RULES = { ...PAIRING_RULES, ...DATASET_RULES } as const;

/** Makes a source of the files in a store, or of its tables if any option is about those. */
export function framesFromStore(store: ReadableStore, options: StoreSourceOptions): Source {
  const [pairingOption, datasetOption] = [PAIRING_RULES, DATASET_RULES].map((rules) =>
    Object.keys(rules).find((name) => options[name as keyof typeof rules] !== undefined)
  );
  if (pairingOption && datasetOption) {
    throw new InputValidationError(
      `Cannot use "${pairingOption}" with "${datasetOption}": the first is for paired files, and ` +
        "the second for tables. Remove one of them",
    );
  }
  if (datasetOption) return framesFromDataset({ store, storeAt: options.storeAt }, options);

  if (options.idPattern) compileIdPattern(options.idPattern);
  const origin = { store, metadataOf: options.metadataOf };
  const source = createSource((listOptions) => listFileRows(origin, options, listOptions));
  return Object.assign(source, { origin }) satisfies StoreSource;
}

async function listFileRows(
  origin: FileOrigin,
  options: StoreSourceOptions,
  listOptions: ListOptions,
): Promise<FileRow[]> {
  const { store } = origin;
  const { signal, onWarning } = listOptions;
  const listing = await listPairs(store, options, signal);
  const { files, unpaired } = listing;
  let { pairs } = listing;
  if (pairs.every(({ problem }) => problem)) {
    const { adviseOnStore, sampleFiles } = await import("./advice.ts");
    const sample = await sampleFiles(store, signal);
    const advice = await adviseOnStore(store, sample, signal);
    if (pairs.length === 0) throw noEpisodesError({ store, files, sample, advice }, options);
    if (advice) onWarning?.(`No frame has actions to go with it. ${advice}`);
  } else {
    pairs = await addColumns(pairs, { store, files }, listOptions);
  }
  if (unpaired.length > 0) onWarning?.(describeUnpaired(listing));
  return pairs.map((pair) => new FileRow(origin, pair));
}

function describeUnpaired({ files, unpaired }: PairedListing): string {
  const keys = unpaired.map(({ key }) => key).sort();
  const warning = `Left out ${count(keys.length, "actions file")} with no frame: ${
    describeSome(keys)
  }`;
  const stems = new Set(keys.map(stemOf));
  for (const { key } of files) {
    const advice = stems.has(stemOf(key)) && adviseOnImage(key.slice(stemOf(key).length));
    if (advice) return `${warning}. ${describe(key)} is not a PNG or JPEG. ${advice}`;
  }
  return warning;
}

/** Lists as much of a store as the options reach, and pairs the files. */
async function listPairs(
  store: ReadableStore,
  options: StoreSourceOptions,
  signal?: AbortSignal,
): Promise<PairedListing> {
  const { frameGlob = DEFAULT_FRAME_GLOB, actionsGlob = DEFAULT_ACTIONS_GLOB } = options;
  async function list(framesAtTop: boolean): Promise<PairedListing> {
    const shallow = framesAtTop && !matchesSubfolders(actionsGlob);
    const files = await listAll(store, "", { shallow, signal });
    const usable = files.filter(({ key }) => !isIgnored(key));
    return { files: usable, ...pairFiles(usable, { ...options, framesAtTop }) };
  }
  const framesAtTop = Boolean(options.topOnly) && !matchesSubfolders(frameGlob);
  const listing = await list(framesAtTop);
  // An id pattern that matches no frame at the top must be about subfolders.
  return framesAtTop && options.idPattern && listing.pairs.length === 0 ? list(false) : listing;
}

function noEpisodesError(
  { store, files, sample, advice }: Pick<PairedListing, "files"> & {
    readonly store: ReadableStore;
    /** The first files of the store, subfolders included. */
    readonly sample: readonly StoredFile[];
    readonly advice?: string;
  },
  { frameGlob = DEFAULT_FRAME_GLOB, idPattern }: PairingOptions,
): InputValidationError {
  const keys = (files.length > 0 ? files : sample).map(({ key }) => key).sort();
  const amount = files.length > 0 ? count(files.length, "file") : "files only in subfolders";
  const [found, usualAdvice] = keys.length > 0
    ? [`${amount}: ${describeSome(keys)}`, "Check that frameGlob (--frame-glob) matches them"]
    : ["no files", "Check that the path exists and is right"];
  const pattern = idPattern ? ` and ${describe(String(idPattern))}` : "";
  return new InputValidationError(
    `Cannot find episodes in ${describe(store.uri)}: expected frames that match ` +
      `${describe(frameGlob)}${pattern}, each with actions of the same name, found ${found}. ` +
      (advice ?? usualAdvice),
  );
}
