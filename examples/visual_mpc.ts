// One step of visual model-predictive control for a GR-1: tries noisy variants of a plan, and keeps
// the one whose video ends nearest to a goal picture. A controller would carry out its first few
// actions and plan again. The server and the key come from DREAM_BASE_URL and DREAM_API_KEY.
//
//   deno run -A examples/visual_mpc.ts FRAME PLAN.npy GOAL BEST.npy
import { readFile, writeFile } from "node:fs/promises";
import process from "node:process";
import { Client, decodeImage, type Rollout } from "@dream/engine";
import { augment } from "@dream/engine/io/lerobot";

const [framePath, planPath, goalPath, bestPath] = process.argv.slice(2);
if (!bestPath) throw new Error("Usage: visual_mpc.ts FRAME PLAN.npy GOAL BEST.npy");

await using client = new Client();
const model = await client.models.active();
const [frameBytes, actionsBytes] = [await readFile(framePath), await readFile(planPath)];
const goal = await decodeImage(await readFile(goalPath));
const [height, width] = model.resolution;
if (goal.height !== height || goal.width !== width) {
  throw new Error(`The goal must be ${width} x ${height} pixels`);
}

const candidates: Uint8Array[] = [];
const plan = { rowId: "plan", frameBytes, actionsBytes };
for await (const row of augment([plan], { robot: "gr1", variants: 8, noise: 0.1 })) {
  if (row.error) throw row.error;
  row.checkModel?.(model.spec);
  candidates.push(row.actionsBytes);
}

/** The mean squared difference between the last frame and the goal. */
async function distanceToGoal(rollout: Rollout): Promise<number> {
  let last: Uint8Array = new Uint8Array();
  for await (const frame of rollout.video()) last = frame.data;
  return last.reduce((sum, value, i) => sum + (value - goal.data[i]) ** 2, 0) / last.length;
}

const batch = await model.predictBatch({ startFrame: frameBytes, actions: candidates });
const distances = await Promise.all(batch.rollouts.map(distanceToGoal));
const best = distances.indexOf(Math.min(...distances));
await writeFile(bestPath, candidates[best]);
console.log(`Candidate ${best} of ${candidates.length} is the best, for $${batch.costUsd}`);
console.log(`Distances: ${distances.map((distance) => distance.toFixed(1)).join(", ")}`);
