// Predicts each episode of a GR-1 LeRobot dataset, and saves what really happened beside it, with
// a PSNR in the table. The server and the key come from DREAM_BASE_URL and DREAM_API_KEY.
//
//   deno run -A examples/evaluate.ts DATASET OUT
import process from "node:process";
import { Client } from "@dream/engine";
import { rolloutsToDir } from "@dream/engine/io/dir";
import { framesFromLeRobot, scoreAgainst } from "@dream/engine/io/lerobot";

const [dataset, out] = process.argv.slice(2);
if (!out) throw new Error("Usage: evaluate.ts DATASET OUT");

await using client = new Client();
const recordings = framesFromLeRobot(dataset, { robot: "gr1" });
const sink = scoreAgainst(recordings, rolloutsToDir(out));

const rollouts = client.predictMany({ maxCostUsd: 5, progress: true });
await recordings.pipeThrough(rollouts).pipeTo(sink);
const result = await rollouts.result;
console.log(`${result.ok} new and ${result.reused} reused, for $${result.costUsd}`);
console.log(`The scores are the column psnr_db of ${result.outputUri}/metadata.parquet`);
for (const { error } of result.failures) console.error(error.message);
