// Turns a GR-1 recording into a LeRobot dataset of noisy variants, eight for each episode. The
// server and the key come from DREAM_BASE_URL and DREAM_API_KEY. Run it again and it buys only what
// is missing.
//
//   deno run -A examples/training_data.ts RECORDING OUT DATASET
import process from "node:process";
import { Client } from "@dream/engine";
import { rolloutsToDir } from "@dream/engine/io/dir";
import { augment, exportLeRobot, framesFromLeRobot } from "@dream/engine/io/lerobot";

const [recording, out, dataset] = process.argv.slice(2);
if (!dataset) throw new Error("Usage: training_data.ts RECORDING OUT DATASET");

await using client = new Client();
await augment(framesFromLeRobot(recording, { robot: "gr1" }), { robot: "gr1", variants: 8 })
  .pipeThrough(client.predictMany({ batch: 8, budgetUsd: 50 }))
  .pipeTo(rolloutsToDir(out));

const { episodes, frames } = await exportLeRobot(out, dataset);
console.log(`${episodes} episodes with ${frames} frames, in ${dataset}`);
