/**
 * Reads episodes from, and writes videos to, S3 and other servers with its API, such as MinIO and
 * R2. The AWS SDK loads on first use.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromS3, rolloutsToS3 } from "@dream/engine/io/s3";
 *
 * await using client = new Client();
 * const source = framesFromS3("s3://robots/episodes");
 * await source.pipeThrough(client.predictMany()).pipeTo(rolloutsToS3("s3://robots/out"));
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
import type { BucketSplitOptions, FieldOptions } from "./sources/tables/options.ts";
import { S3_RULES, type S3ClientLike, type S3Options } from "./store/s3_client.ts";
import { S3Store } from "./store/s3_store.ts";

export type { BucketSplitOptions, LayoutOptions, PairingOptions, S3ClientLike, S3Options };

/** Options for {@linkcode framesFromS3}. */
export interface S3SourceOptions
  extends S3Options, PairingOptions, Partial<FieldOptions>, BucketSplitOptions {}

/** Options for {@linkcode rolloutsToS3}. */
export interface S3SinkOptions extends S3Options, LayoutOptions {}

/**
 * Streams the episodes under `s3://bucket/prefix`, subfolders included. Each row's metadata has the
 * address of its frame as `s3_uri`. With `frameField` and `actionsField`, it streams the rows of a
 * dataset or of one table instead.
 */
export function framesFromS3(uri: string, options: S3SourceOptions = {}): Source {
  checkArgument("read a bucket", "uri", uri, is.text);
  checkOptions("read a bucket", options, { ...SOURCE_RULES, configName: is.text, ...S3_RULES });
  const store = new S3Store(uri, options);
  return framesFromStore(store, {
    ...options,
    config: options.configName,
    metadataOf: (key) => ({ s3_uri: `${store.uri}/${key}` }),
    storeAt: (folder) => new S3Store(folder, options),
  });
}

/** Writes videos and their table under `s3://bucket/prefix`, keeping the rows that are there. */
export function rolloutsToS3(uri: string, options: S3SinkOptions = {}): Sink {
  checkArgument("write to a bucket", "uri", uri, is.text);
  checkOptions("write to a bucket", options, { ...LAYOUT_RULES, ...S3_RULES });
  return rolloutsToStore(new S3Store(uri, options), options);
}
