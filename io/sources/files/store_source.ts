import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { ListOptions, Source } from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import { listAll, type ReadableStore, type StoredFile } from "../../store/store.ts";
import { type FileOrigin, FileRow } from "./file_row.ts";
import {
  compileIdPattern,
  DEFAULT_FRAME_GLOB,
  matchesSubfolders,
  pairFiles,
  type PairingOptions,
} from "./pairing.ts";

/** How one kind of store is read. */
export interface StoreSourceOptions extends PairingOptions, Pick<FileOrigin, "metadataOf"> {
  /** Whether subfolders are left out unless the glob names them, as they are in a local folder. */
  readonly topOnly?: boolean;
}

/** A source that lists {@linkcode FileRow}s. A queue job uses `origin` to read single rows. */
export interface StoreSource extends Source {
  readonly origin: FileOrigin;
}

/** Makes a source of the frame and action files in a store. */
export function framesFromStore(store: ReadableStore, options: StoreSourceOptions): StoreSource {
  if (options.idPattern) compileIdPattern(options.idPattern);
  const origin = { store, metadataOf: options.metadataOf };
  const source = createSource((listOptions) => listFileRows(origin, options, listOptions));
  return Object.assign(source, { origin });
}

async function listFileRows(
  origin: FileOrigin,
  options: StoreSourceOptions,
  { signal, onWarning }: ListOptions,
): Promise<FileRow[]> {
  const { store } = origin;
  const { frameGlob = DEFAULT_FRAME_GLOB, topOnly } = options;
  const shallow = topOnly && !matchesSubfolders(frameGlob);
  const files = await listAll(store, "", { shallow, signal });
  const { pairs, unpaired } = pairFiles(files, options);
  if (pairs.length === 0) {
    const found = await describeFound(store, files, shallow);
    const pattern = options.idPattern ? ` and ${describe(String(options.idPattern))}` : "";
    throw new InputValidationError(
      `Cannot find episodes in ${describe(store.uri)}: expected frames that match ` +
        `${describe(frameGlob)}${pattern}, each with actions of the same name, found ${found}`,
    );
  }
  if (unpaired.length > 0) {
    const keys = describeSome(unpaired.map(({ key }) => key).sort());
    onWarning?.(`Left out ${count(unpaired.length, "actions file")} with no frame: ${keys}`);
  }
  return pairs.map((pair) => new FileRow(origin, pair));
}

/** Describes the files of a store that has no episodes, and suggests what to change. */
async function describeFound(
  store: ReadableStore,
  files: readonly StoredFile[],
  shallow: boolean | undefined,
): Promise<string> {
  const keys = files.map(({ key }) => key).sort();
  const found = keys.length ? `${count(keys.length, "file")}: ${describeSome(keys)}` : "no files";
  let filesSeen = 0;
  for await (const { key } of shallow ? store.list("") : []) {
    if (/\/.*\.(png|jpe?g|npz)$/i.test(key)) {
      const advice = `set frameGlob (--frame-glob) to ${describe(`**/${DEFAULT_FRAME_GLOB}`)}`;
      return `${found}. To read subfolders, where ${describe(key)} is, ${advice}`;
    }
    if (++filesSeen > keys.length + 1000) break;
  }
  if (keys.length === 0) return `${found}. Check that the path exists and is right`;
  return `${found}. Check that frameGlob (--frame-glob) matches them`;
}
