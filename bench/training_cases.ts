// From a recording to a dataset: how fast batches buy variants, and what an export takes.
import assert from "node:assert/strict";
import { join } from "node:path";
import { tempFolder } from "../tests/support/host.ts";
import { datasetFiles, GR1_MODEL } from "../tests/support/lerobot.ts";
import { greyVideo } from "../tests/support/lerobot_video.ts";
import { ledgerAt } from "../tests/support/servers.ts";
import { Emulator } from "../emulator/mod.ts";
import { dream, HELPER_RUNTIME, startServer } from "./harness.ts";
import { line, RUNTIMES } from "./line.ts";

const recording = (episodes) =>
  tempFolder(datasetFiles({ lengths: Array(episodes).fill(99), video: () => greyVideo(0, 99) }));

/** Rows a second with and without batches, from the start of the command to its exit. */
export async function batches({ scratch }) {
  const [slots, latencyS, episodes] = [8, 2, 120];
  const flags = `emulator --port 0 --slots ${slots} --latency-ms ${1000 * latencyS}`.split(" ");
  // With keys, the second runtime would be given the first one's rollouts at once.
  await using engine = await startServer(["cli/bin.ts", ...flags, "--no-idempotency"]);
  using folder = recording(episodes);
  async function rowsPerSecond(runtime, batch, rows) {
    const before = await ledgerAt(engine.url);
    const job = `--robot gr1 --variants 8 --batch ${batch} --concurrency ${slots} --budget 50`;
    const places = [folder.path("in"), join(scratch, `${runtime}-${batch}`)];
    const args = ["run", ...places, ...job.split(" "), "--limit", rows];
    const { seconds } = await dream(runtime, args, { DREAM_BASE_URL: engine.url });
    assert.equal((await ledgerAt(engine.url)).spentMils - before.spentMils, 245 * rows);
    return rows / seconds;
  }
  const rates = {};
  for (const runtime of RUNTIMES) {
    const single = await rowsPerSecond(runtime, 1, 64);
    rates[runtime] = { single, batched: await rowsPerSecond(runtime, 8, 8 * episodes) };
  }
  const name = "`--batch 8` on 8 slots of 2 s, where single calls can reach 4 rows/s";
  return [line(name, "≥ 5× that", "not run", (runtime) => {
    const { single, batched } = rates[runtime];
    const gain = batched / (slots / latencyS);
    const text = `${batched.toFixed(1)} rows/s; ${gain.toFixed(1)}× (${single.toFixed(1)} without)`;
    return [text, gain >= 5];
  })];
}

/** Whether an export's memory follows the size of its run. */
export async function exportSize({ scratch }) {
  await using engine = await new Emulator({ model: GR1_MODEL }).listen();
  using folder = recording(10);
  const sizes = [12_000, 36_000];
  const runs = {};
  for (const rows of sizes) {
    const out = join(scratch, "out");
    const job = `--robot gr1 --variants ${rows / 10} --batch 50`.split(" ");
    await dream(HELPER_RUNTIME, ["run", folder.path("in"), out, ...job], {
      DREAM_BASE_URL: engine.url,
    });
    for (const runtime of RUNTIMES) {
      const dataset = join(scratch, `${runtime}-${rows}`);
      runs[`${runtime} ${rows}`] = await dream(runtime, ["export", out, dataset]);
    }
  }
  const name = "`dream export` of 12,000 and 36,000 rollouts, peak memory and time";
  return [line(name, "flat (≤ 1.5×)", "has none", (runtime) => {
    const [few, many] = sizes.map((rows) => runs[`${runtime} ${rows}`]);
    const both = (field) => [few, many].map((run) => Math.round(run[field])).join(" and ");
    return [`${both("peakMb")} MB; ${both("seconds")} s`, many.peakMb <= 1.5 * few.peakMb];
  })];
}
