/**
 * Runs a big job on Cloudflare Queues. A cron trigger queues the keys of rows, consumers buy and
 * save them, and the table is built in the destination.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { queueJob } from "@dream/engine/io/queue";
 * import type { MessageBatchLike, QueueJob, QueueLike } from "@dream/engine/io/queue";
 * import { framesFromR2, type R2BucketLike, rolloutsToR2 } from "@dream/engine/io/r2";
 *
 * type Env = { BUCKET: R2BucketLike; ROWS: QueueLike; DEAD: QueueLike; DREAM_API_KEY: string };
 *
 * const job = (env: Env): QueueJob =>
 *   queueJob({
 *     client: new Client({ apiKey: env.DREAM_API_KEY }),
 *     source: framesFromR2(env.BUCKET, { prefix: "episodes" }),
 *     sink: rolloutsToR2(env.BUCKET, { prefix: "rollouts" }),
 *     queue: env.ROWS,
 *     deadLetters: env.DEAD,
 *     budgetUsd: 250,
 *   });
 *
 * export default {
 *   scheduled: (_: unknown, env: Env) => job(env).enqueue(),
 *   queue: (batch: MessageBatchLike, env: Env) => job(env).consume(batch),
 * };
 * ```
 *
 * @module
 */
import { checkArgument, checkOptions, is } from "../src/base/arguments.ts";
import type { EnqueueOptions } from "./queue/backlog.ts";
import type { MessageBatchLike, MessageLike, QueueLike } from "./queue/bindings.ts";
import { Consumer } from "./queue/consume.ts";
import { enqueue } from "./queue/enqueue.ts";
import { type QueueJobOptions, resolveJob } from "./queue/job.ts";
import type { ConsumeResult } from "./queue/message_batch.ts";
import { type JobProgress, readProgress } from "./queue/progress.ts";

export type {
  ConsumeResult,
  EnqueueOptions,
  JobProgress,
  MessageBatchLike,
  MessageLike,
  QueueJobOptions,
  QueueLike,
};

/** A job that is spread over a cron trigger and the consumers of a queue. */
export interface QueueJob {
  /**
   * Updates the table, then queues more rows, as far as the caps allow. Call it from the
   * `scheduled` handler. A call that overlaps another does nothing.
   */
  enqueue(options?: EnqueueOptions): Promise<JobProgress>;
  /**
   * Buys and saves the rows of a batch, and acknowledges or retries each message. Call it from the
   * `queue` handler.
   */
  consume(batch: MessageBatchLike): Promise<ConsumeResult>;
  /** Reads the job's progress. It writes nothing. */
  progress(): Promise<JobProgress>;
}

/** Describes a job. It does no I/O, so each handler can make its own. */
export function queueJob(options: QueueJobOptions): QueueJob {
  const job = resolveJob(options);
  return {
    async enqueue(enqueueOptions = {}): Promise<JobProgress> {
      checkOptions("queue rows", enqueueOptions, { retryFailed: is.boolean });
      return await enqueue(job, enqueueOptions);
    },
    async consume(batch): Promise<ConsumeResult> {
      checkArgument("consume a batch", "batch", batch, {
        expected: "the first argument of a queue handler",
        accepts: (value) => Array.isArray(Object(value).messages),
      });
      return await new Consumer(job, batch.messages).consume();
    },
    progress: () => readProgress(job),
  };
}
