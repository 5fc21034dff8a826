import { checkArgument, checkOptions, is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { builtin, requireDisk, toPath } from "../../../src/base/host.ts";
import { describe, describeSome } from "../../../src/base/text.ts";
import type { Source } from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import { backendOf, LOCATION_RULES, type LocationOptions, storeAt } from "../../store/locate.ts";
import { byKey, folderOf, listAll, type StoredFile } from "../../store/store.ts";
import { FIELD_RULES, type FieldOptions, keyWithin, listTableRows, openTables } from "./listing.ts";

/** Options for {@linkcode framesFromParquet}. */
export interface ParquetSourceOptions extends FieldOptions, LocationOptions {}

const ACTION = "read a parquet file";

/** Splits the location of a file into the location of its folder and its name. */
function splitLocation(location: string | URL): [folder: string, name: string] {
  if (backendOf(location) !== "dir") {
    const folder = folderOf(String(location));
    return [folder, String(location).slice(folder.length + 1)];
  }
  requireDisk(ACTION);
  const { dir, base } = builtin("node:path").parse(toPath(location));
  return [dir, base];
}

/**
 * Streams the rows of one parquet file, given as a path, an `s3://` address or an `hf://` one. It
 * is read a page at a time. Paths in its cells must lead to files in its own folder, or below it.
 *
 * ```ts no-run
 * import { framesFromParquet } from "@dream/engine/io";
 *
 * const fields = { frameField: "frame", actionsField: "actions" };
 * const source = framesFromParquet("episodes.parquet", fields);
 * ```
 */
export function framesFromParquet(location: string | URL, options: ParquetSourceOptions): Source {
  checkArgument(ACTION, "location", location, is.path);
  checkOptions(ACTION, options, { ...FIELD_RULES, ...LOCATION_RULES });
  const [root, name] = splitLocation(location);
  const store = storeAt(root, options);

  return createSource(async (listOptions) => {
    const { signal } = listOptions;
    const folders = new Map<string, Promise<Map<string, StoredFile>>>();
    function filesIn(folder: string): Promise<Map<string, StoredFile>> {
      const files = folders.get(folder) ??
        listAll(store, folder, { shallow: true, signal }).then(byKey);
      folders.set(folder, files);
      return files;
    }
    async function findFile(path: string): Promise<StoredFile | undefined> {
      const key = keyWithin("", path);
      return key === undefined ? undefined : (await filesIn(folderOf(key))).get(key);
    }

    const rootFiles = await filesIn("");
    const file = rootFiles.get(name);
    if (!file) {
      const others = [...rootFiles.keys()].filter((key) => /\.parquet$/i.test(key)).sort();
      throw new InputValidationError(
        `Cannot find ${describe(name)} in ${describe(store.uri)}, which has ` +
          `${others.length > 0 ? describeSome(others) : "no parquet files"}. Check the path`,
      );
    }
    const tables = await openTables(store, [file], signal);
    return await listTableRows({ store, tables, findFile }, options, listOptions);
  });
}
