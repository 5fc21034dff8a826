/**
 * Reads episodes from, and writes videos to, an R2 bucket through a Worker's binding. It needs no
 * Node built-ins and no compatibility flag.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromR2, type R2BucketLike, rolloutsToR2 } from "@dream/engine/io/r2";
 *
 * export default {
 *   async scheduled(_: unknown, env: { BUCKET: R2BucketLike; DREAM_API_KEY: string }) {
 *     const client = new Client({ apiKey: env.DREAM_API_KEY });
 *     const source = framesFromR2(env.BUCKET, { prefix: "episodes" });
 *     const sink = rolloutsToR2(env.BUCKET, { prefix: "rollouts" });
 *     const options = { limit: 500, stopSignal: AbortSignal.timeout(8 * 60_000) };
 *     await source.pipeThrough(client.predictMany(options)).pipeTo(sink);
 *   },
 * };
 * ```
 *
 * @module
 */
import { checkOptions, is } from "../src/base/arguments.ts";
import type { Sink } from "../src/rows/sink.ts";
import type { Source } from "../src/rows/source.ts";
import { LAYOUT_RULES, type LayoutOptions } from "./output/layout.ts";
import { rolloutsToStore } from "./sinks/store_sink.ts";
import type { PairingOptions } from "./sources/files/options.ts";
import { framesFromStore, SOURCE_RULES } from "./sources/files/store_source.ts";
import type { DatasetOptions } from "./sources/tables/options.ts";
import { type R2BucketLike, type R2ObjectLike, R2Store } from "./store/r2_store.ts";
import { toPrefix } from "./store/store.ts";

export type { DatasetOptions, LayoutOptions, PairingOptions, R2BucketLike, R2ObjectLike };

/** Options for {@linkcode framesFromR2}. */
export interface R2SourceOptions extends PairingOptions, DatasetOptions {
  /** The folder or the table to read, subfolders included. Defaults to the whole bucket. */
  readonly prefix?: string;
}

/** Options for {@linkcode rolloutsToR2}. */
export interface R2SinkOptions extends LayoutOptions {
  /** The folder to write to. Defaults to the top of the bucket. */
  readonly prefix?: string;
  /**
   * Lets only one run at a time buy for this folder (or for each shard of it), so that cron runs
   * can overlap safely. A second run ends at once with `stoppedBy: "lease"`. Defaults to `true`.
   */
  readonly lease?: boolean;
}

/**
 * Streams the episodes in a bucket. Each row's metadata has the key of its frame as `r2_key`. With
 * `frameField` and `actionsField`, it streams the rows of a dataset or of one table instead.
 */
export function framesFromR2(bucket: R2BucketLike, options: R2SourceOptions = {}): Source {
  checkOptions("read R2", options, { prefix: is.string, ...SOURCE_RULES });
  const prefix = toPrefix(options.prefix ?? "");
  return framesFromStore(new R2Store(bucket, prefix), {
    ...options,
    metadataOf: (key) => ({ r2_key: prefix + key }),
    storeAt: (uri) => new R2Store(bucket, uri.slice("r2:".length)),
  });
}

/** Writes videos and their table to a bucket, keeping the rows that are there. */
export function rolloutsToR2(bucket: R2BucketLike, options: R2SinkOptions = {}): Sink {
  checkOptions("write to R2", options, { prefix: is.string, lease: is.boolean, ...LAYOUT_RULES });
  const { prefix, lease = true } = options;
  return rolloutsToStore(new R2Store(bucket, prefix), { ...options, lease });
}
