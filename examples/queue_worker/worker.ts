// A cron trigger queues the episodes in R2 that have no video yet, and consumers buy the videos.
// A queue job takes the same source and sink as a pipe, and runs that pipe for each batch of
// messages. All consumers together never spend more than BUDGET_USD.
import { Client } from "@dream/engine";
import {
  type MessageBatchLike,
  type QueueJob,
  queueJob,
  type QueueLike,
} from "@dream/engine/io/queue";
import { framesFromR2, type R2BucketLike, rolloutsToR2 } from "@dream/engine/io/r2";

interface Env {
  BUCKET: R2BucketLike;
  ROWS: QueueLike;
  DEAD_ROWS: QueueLike;
  BUDGET_USD: number;
  DREAM_API_KEY: string;
  DREAM_BASE_URL?: string;
}

function job(env: Env): QueueJob {
  return queueJob({
    client: new Client({ apiKey: env.DREAM_API_KEY, baseUrl: env.DREAM_BASE_URL }),
    source: framesFromR2(env.BUCKET, { prefix: "episodes" }),
    sink: rolloutsToR2(env.BUCKET, { prefix: "rollouts" }),
    queue: env.ROWS,
    deadLetters: env.DEAD_ROWS,
    budgetUsd: env.BUDGET_USD,
  });
}

export default {
  scheduled: async (_: unknown, env: Env): Promise<void> => console.log(await job(env).enqueue()),
  queue: async (batch: MessageBatchLike, env: Env): Promise<void> =>
    void await job(env).consume(batch),
};
