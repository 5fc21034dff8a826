// A folder to a folder, with the least permissions that Deno allows:
//
//   deno run --allow-env=DREAM_API_KEY,DREAM_BASE_URL --allow-read=episodes,out --allow-write=out \
//     --allow-net deno_script.ts
//
// `--allow-net` can be narrowed to the API's host and the one that serves its videos.
import { Client } from "@dream/engine";
import { framesFromDir, rolloutsToDir } from "@dream/engine/io/dir";

await using client = new Client();
const rollouts = client.predictMany({ maxCostUsd: 5 });
await framesFromDir("episodes").pipeThrough(rollouts).pipeTo(rolloutsToDir("out"));
const result = await rollouts.result;
console.log(
  `${result.ok} new, ${result.reused} reused, ${result.failed} failed: $${result.costUsd}`,
);
