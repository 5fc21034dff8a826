// Buys videos of noisy variants of each episode in a GR-1 LeRobot dataset. The server and the key
// come from DREAM_BASE_URL and DREAM_API_KEY. Run it again and it buys only what is missing.
//
//   deno run -A examples/augment.ts DATASET OUT [VARIANTS]
import process from "node:process";
import { Client } from "@dream/engine";
import { rolloutsToDir } from "@dream/engine/io/dir";
import { augment, framesFromLeRobot } from "@dream/engine/io/lerobot";

const [dataset, out, variants = "4"] = process.argv.slice(2);
if (!out) throw new Error("Usage: augment.ts DATASET OUT [VARIANTS]");

await using client = new Client();
const recordings = framesFromLeRobot(dataset, { robot: "gr1" });
const rows = augment(recordings, { robot: "gr1", variants: Number(variants), noise: 0.02 });
const sink = rolloutsToDir(out);

const estimate = await client.estimateCost(rows, { resume: sink });
console.log(`${estimate.rows} variants to buy, for $${estimate.totalUsd}`);

const rollouts = client.predictMany({ maxCostUsd: 5, progress: true });
await rows.pipeThrough(rollouts).pipeTo(sink);
const result = await rollouts.result;
console.log(`${result.ok} new and ${result.reused} reused, for $${result.costUsd}`);
for (const { error } of result.failures) console.error(error.message);
