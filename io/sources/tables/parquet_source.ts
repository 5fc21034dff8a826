import { checkArgument, checkOptions, is } from "../../../src/base/arguments.ts";
import type { Source } from "../../../src/rows/source.ts";
import { LOCATION_RULES, type LocationOptions, storeAt } from "../../store/locate.ts";
import type { ReadableStore } from "../../store/store.ts";
import { framesFromDataset } from "./dataset_source.ts";
import {
  type BucketSplitOptions,
  type DatasetOptions,
  FIELD_RULES,
  type FieldOptions,
} from "./options.ts";

/** Options for {@linkcode framesFromParquet}. */
export interface ParquetSourceOptions extends FieldOptions, BucketSplitOptions, LocationOptions {}

const ACTION = "read a table";

/**
 * Streams the rows of one parquet, CSV or JSON Lines file, or of a folder of them. The location is
 * a path, an `s3://` address or an `hf://` one. Paths in the cells of a single file must lead to
 * files in its own folder, or below it.
 *
 * ```ts
 * import { framesFromParquet } from "@dream/engine/io";
 *
 * const fields = { frameField: "frame", actionsField: "actions" };
 * const source = framesFromParquet("episodes.parquet", fields);
 * ```
 */
export function framesFromParquet(location: string | URL, options: ParquetSourceOptions): Source {
  checkArgument(ACTION, "location", location, is.path);
  checkOptions(ACTION, options, { ...FIELD_RULES, configName: is.text, ...LOCATION_RULES });
  return framesFromTables(location, { ...options, config: options.configName }, options);
}

/** Makes a source of the tables at any location. If a field is missing, it names the columns. */
export function framesFromTables(
  location: string | URL,
  options: DatasetOptions,
  access: LocationOptions = {},
): Source {
  const open = (uri: string | URL): ReadableStore => storeAt(uri, access);
  return framesFromDataset({ store: open(location), storeAt: open }, options);
}
