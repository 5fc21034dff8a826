// Each cron run buys videos for up to 500 episodes in R2 that have none yet. The next one goes on
// from there, and all of them together never spend more than BUDGET_USD.
import { Client, SpendCapError } from "@dream/engine";
import { framesFromR2, type R2BucketLike, rolloutsToR2 } from "@dream/engine/io/r2";

interface Env {
  BUCKET: R2BucketLike;
  BUDGET_USD: number;
  DREAM_API_KEY: string;
  DREAM_BASE_URL?: string;
}

export default {
  async scheduled(_controller: unknown, env: Env): Promise<void> {
    const client = new Client({ apiKey: env.DREAM_API_KEY, baseUrl: env.DREAM_BASE_URL });
    const rollouts = client.predictMany({
      budgetUsd: env.BUDGET_USD,
      limit: 500,
      // A cron run has 15 minutes, and the rows in flight need time to be saved.
      stopSignal: AbortSignal.timeout(8 * 60_000),
    });
    try {
      await framesFromR2(env.BUCKET, { prefix: "episodes" })
        .pipeThrough(rollouts)
        .pipeTo(rolloutsToR2(env.BUCKET, { prefix: "rollouts" }));
      const { ok, failed, remaining, budget } = await rollouts.result;
      console.log({ ok, failed, remaining, budget });
    } catch (error) {
      // Reaching the budget is expected, so it should not mark the cron run as failed.
      if (!(error instanceof SpendCapError)) throw error;
      console.warn(error.message);
    }
  },
};
