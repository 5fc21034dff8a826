/**
 * Every source and sink. The libraries behind them load on first use.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromDir, rolloutsToDir } from "@dream/engine/io";
 *
 * await using client = new Client();
 * await framesFromDir("episodes").pipeThrough(client.predictMany()).pipeTo(rolloutsToDir("out"));
 * ```
 *
 * @module
 */

export * from "./dir.ts";
export * from "./hf.ts";
export * from "./lerobot.ts";
export * from "./queue.ts";
export * from "./r2.ts";
export * from "./s3.ts";
export { framesFromParquet, type ParquetSourceOptions } from "./sources/tables/parquet_source.ts";
