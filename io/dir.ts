/**
 * Reads episodes from a local folder, and writes videos and their table to one.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromDir, rolloutsToDir } from "@dream/engine/io/dir";
 *
 * await using client = new Client();
 * const source = framesFromDir("episodes");
 * const sink = rolloutsToDir("out");
 * await source.pipeThrough(client.predictMany()).pipeTo(sink);
 * ```
 *
 * @module
 */
import { checkArgument, checkOptions, is } from "../src/base/arguments.ts";
import type { Sink } from "../src/rows/sink.ts";
import type { Source } from "../src/rows/source.ts";
import { LAYOUT_RULES, type LayoutOptions } from "./output/layout.ts";
import { rolloutsToStore } from "./sinks/store_sink.ts";
import type { PairingOptions } from "./sources/files/options.ts";
import { framesFromStore, SOURCE_RULES } from "./sources/files/store_source.ts";
import type { DatasetOptions } from "./sources/tables/options.ts";
import { DirStore } from "./store/dir_store.ts";
import { checkFolderPath } from "./store/folder_path.ts";

export type { DatasetOptions, LayoutOptions, PairingOptions };

/** Options for {@linkcode framesFromDir}. */
export interface DirSourceOptions extends PairingOptions, DatasetOptions {}

/**
 * Streams the episodes in a folder: each frame with the `.npy` of the same name, and each `.npz`.
 * Rows come in the order of their ids within each page of 4,000 files, and their `source_path`
 * metadata is the folder. With `frameField` and `actionsField`, it streams the rows of a dataset or
 * of one table instead.
 */
export function framesFromDir(path: string | URL, options: DirSourceOptions = {}): Source {
  checkArgument("read a folder", "path", path, is.path);
  checkFolderPath(path);
  checkOptions("read a folder", options, SOURCE_RULES);
  const store = new DirStore(path);
  return framesFromStore(store, {
    ...options,
    topOnly: true,
    metadataOf: () => ({ source_path: store.uri }),
    storeAt: (folder) => new DirStore(folder),
  });
}

/** Writes `videos/<id>.mp4` and `metadata.parquet` to a folder, keeping the rows that are there. */
export function rolloutsToDir(path: string | URL, options: LayoutOptions = {}): Sink {
  checkArgument("write to a folder", "path", path, is.path);
  checkFolderPath(path);
  checkOptions("write to a folder", options, LAYOUT_RULES);
  return rolloutsToStore(new DirStore(path), options);
}
