// Buys a video for each episode in the folder `episodes`, and saves it in `out`. Run it again, and
// it buys only what is missing. These are the least permissions that it needs:
//
//   deno run --allow-env='DREAM_*' --allow-net --allow-read=episodes,out --allow-write=out \
//     deno_script.ts
import { Client } from "@dream/engine";
import { framesFromDir, rolloutsToDir } from "@dream/engine/io/dir";

await using client = new Client();
const rollouts = client.predictMany({
  budgetUsd: 5,
  progress: true,
  onFailure: ({ error }) => console.error(error.message),
});
await framesFromDir("episodes").pipeThrough(rollouts).pipeTo(rolloutsToDir("out"));

const { ok, reused, failed, costUsd } = await rollouts.result;
console.log(`${ok} new, ${reused} reused, ${failed} failed: $${costUsd}`);
