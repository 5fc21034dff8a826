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

export { framesFromDir, type LayoutOptions, type PairingOptions, rolloutsToDir } from "./dir.ts";
export {
  type CardOptions,
  type FieldOptions,
  framesFromHf,
  type HfSinkOptions,
  type HfSourceOptions,
  type HubOptions,
  rolloutsToHf,
  type SplitOptions,
} from "./hf.ts";
export {
  actionsFromJoints,
  augment,
  type AugmentOptions,
  type ClipOptions,
  framesFromLeRobot,
  type Joints,
  type JointsOptions,
  type LeRobotOptions,
  type LeRobotSource,
  type LocationOptions,
  type Robot,
  scoreAgainst,
} from "./lerobot.ts";
export { framesFromParquet, type ParquetSourceOptions } from "./sources/tables/parquet_source.ts";
export {
  type ConsumeResult,
  type EnqueueOptions,
  type JobProgress,
  type MessageBatchLike,
  type MessageLike,
  type QueueJob,
  queueJob,
  type QueueJobOptions,
  type QueueLike,
} from "./queue.ts";
export {
  framesFromR2,
  type R2BucketLike,
  type R2ObjectLike,
  type R2SinkOptions,
  type R2SourceOptions,
  rolloutsToR2,
} from "./r2.ts";
export {
  framesFromS3,
  rolloutsToS3,
  type S3ClientLike,
  type S3Options,
  type S3SinkOptions,
  type S3SourceOptions,
} from "./s3.ts";
