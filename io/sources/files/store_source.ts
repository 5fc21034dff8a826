import { InputValidationError } from "../../../src/base/errors.ts";
import { toArray } from "../../../src/base/streams.ts";
import type { ListedPage, ListFromOptions, Source } from "../../../src/rows/source.ts";
import { sourceOf } from "../../../src/rows/source_stream.ts";
import type { ReadableStore } from "../../store/store.ts";
import { framesFromDataset } from "../tables/dataset_source.ts";
import { DATASET_RULES, type DatasetOptions, type SourceLocation } from "../tables/options.ts";
import type { FileOrigin } from "./file_row.ts";
import { listFileRows, type ListFileRowsOptions } from "./list_file_rows.ts";
import { compileIdPattern, PAIRING_RULES } from "./options.ts";

/** How one kind of store is read. */
export interface StoreSourceOptions
  extends
    Partial<ListFileRowsOptions>,
    DatasetOptions,
    Pick<FileOrigin, "metadataOf">,
    Pick<SourceLocation, "storeAt"> {}

/** A source that lists {@linkcode FileRow}s. A queue job uses `origin` to read single rows. */
export interface StoreSource extends Source {
  readonly origin: FileOrigin;
}

// A bucket lists a thousand files in one request.
const FILES_PER_PAGE = { bucket: 1000, disk: 4000 };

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
  const { filesPerPage = store.isLocal ? FILES_PER_PAGE.disk : FILES_PER_PAGE.bucket } = options;
  const listPages = (
    listOptions: ListFromOptions,
    filesPerPage: number,
  ): AsyncGenerator<ListedPage> => listFileRows(origin, { ...options, filesPerPage }, listOptions);
  // A pattern can give the same id to any two frames, so no row is known until all are listed.
  const source = sourceOf({
    listFrom: (listOptions) => listPages(listOptions, options.idPattern ? Infinity : filesPerPage),
    list: async (listOptions) =>
      (await toArray(listPages(listOptions, Infinity))).flatMap(({ rows }) => rows),
  });
  return Object.assign(source, { origin }) satisfies StoreSource;
}
