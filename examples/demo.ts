// Makes 16 example episodes and runs them through the built-in emulator. It never reaches the
// real service, whatever the environment holds.
import { mkdir, rm, writeFile } from "node:fs/promises";
import process from "node:process";
import { Client, encodeNpy, encodePng, examples } from "@dream/engine";
import { Emulator } from "@dream/engine/emulator";
import { framesFromDir, rolloutsToDir } from "@dream/engine/io";

const EPISODES = "demo-output/episodes";
const ROLLOUTS = "demo-output/rollouts";

await rm("demo-output", { recursive: true, force: true });
await mkdir(EPISODES, { recursive: true });
for (let variant = 0; variant < 16; variant++) {
  const { startFrame, actions } = examples.dreamdojoGrasp({ variant });
  const stem = `${EPISODES}/grasp_${String(variant).padStart(2, "0")}`;
  await writeFile(`${stem}.png`, await encodePng(startFrame));
  await writeFile(`${stem}.npy`, encodeNpy(actions));
}

await using client = new Client(new Emulator({ latencyMs: 300 }).clientOptions);
const source = framesFromDir(EPISODES);
const { rows, totalFrames, totalUsd } = await client.estimateCost(source);
console.log(
  `${rows} episodes in ${EPISODES}: ${totalFrames} frames, $${
    totalUsd?.toFixed(4)
  } on the real engine`,
);

const rollouts = client.predictMany({ maxCostUsd: 1, progress: true });
await source.pipeThrough(rollouts).pipeTo(rolloutsToDir(ROLLOUTS));
const result = await rollouts.result;
if (result.failed > 0) throw result.failures[0].error;
console.log(`${result.ok} videos in ${result.outputUri}/videos, listed in metadata.parquet`);
console.log("They come from the emulator, which only pans the start frame. Nothing was charged.");
const isNpm = process.env.npm_config_user_agent?.startsWith("npm");
const dream = isNpm
  ? "npm run dream --"
  : "Bun" in globalThis
  ? "bun run dream"
  : "deno task dream";
console.log(`To watch them: ${dream} view ${ROLLOUTS}`);
