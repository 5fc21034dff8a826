// Each cron run buys up to 500 rows of R2 that have no video yet, and the next one goes on.
import { Client } from "@dream/engine";
import { framesFromR2, type R2BucketLike, rolloutsToR2 } from "@dream/engine/io/r2";

interface Env {
  BUCKET: R2BucketLike;
  DREAM_API_KEY: string;
  DREAM_BASE_URL?: string;
}

export default {
  async scheduled(_controller: unknown, env: Env): Promise<void> {
    const client = new Client({ apiKey: env.DREAM_API_KEY, baseUrl: env.DREAM_BASE_URL });
    const { ok, failed, remaining, costUsd } = await client.predictMany(
      framesFromR2(env.BUCKET, { prefix: "episodes" }),
      rolloutsToR2(env.BUCKET, { prefix: "rollouts" }),
      // A cron run has 15 minutes, and the rows in flight need time to be saved.
      { limit: 500, stopSignal: AbortSignal.timeout(8 * 60_000) },
    );
    console.log({ ok, failed, remaining, costUsd });
  },
};
