import assert from "node:assert/strict";
import { existsSync, mkdirSync, readdirSync, readFileSync, utimesSync } from "node:fs";
import { test } from "node:test";
import { augment } from "../../io/lerobot.ts";
import { parquetReadObjects } from "hyparquet";
import { encodeNpy, encodePng } from "../../mod.ts";
import { startScript, tempFolder } from "../support/host.ts";
import { openHub } from "../support/hub.ts";
import { datasetFiles, GR1_MODEL, gr1Rig } from "../support/lerobot.ts";
import { greyVideo } from "../support/lerobot_video.ts";
import { collect, png } from "../support/rig.ts";
import { ledgerAt, serve } from "../support/servers.ts";

const recording = () => datasetFiles({ lengths: [99], video: greyVideo });

async function runExample(name, args, { url }, env) {
  const options = { env: { DREAM_BASE_URL: url, DREAM_API_KEY: "test-key", ...env } };
  const { code, stdout, stderr } = await startScript(`examples/${name}.ts`, args, options).done;
  assert.equal(code, 0, stderr);
  return stdout;
}

test("the augmentation example buys what it priced, and leaves no copy of a video", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  await using hub = await openHub();
  await hub.write("lab/teleop", recording());
  using folder = tempFolder();
  // What a killed run left behind a day ago, and what a live one is using.
  for (const name of ["stale", "live"]) mkdirSync(folder.path(`dream-videos-${name}`));
  const yesterday = new Date(Date.now() - 86_400_000);
  utimesSync(folder.path("dream-videos-stale"), yesterday, yesterday);

  const args = ["hf://datasets/lab/teleop/in", folder.path("out"), "3"];
  const env = { HF_ENDPOINT: hub.url, TMPDIR: folder.root };
  const said = await runExample("augment", args, engine, env);
  assert.match(said, /3 variants to buy, for \$0.0735\n3 new and 0 reused, for \$0.0735/);
  assert.equal((await ledgerAt(engine.url)).spentMils, 735);
  const copies = readdirSync(folder.root).filter((name) => name.startsWith("dream-"));
  assert.deepEqual(copies, ["dream-videos-live"]);
});

test("the training data example buys one batch, and exports it", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder(recording());
  const args = ["in", "out", "dataset"].map((name) => folder.path(name));
  assert.match(await runExample("training_data", args, engine), /^8 episodes with 384 frames/);
  const { debits, spentMils } = await ledgerAt(engine.url);
  assert.deepEqual([debits, spentMils], [1, 8 * 245]);
});

test("the evaluation example saves a recorded clip and a score", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder(recording());
  await runExample("evaluate", [folder.path("in"), folder.path("out")], engine);
  const file = new Uint8Array(readFileSync(folder.path("out/metadata.parquet"))).buffer;
  const [row] = await parquetReadObjects({ file });
  assert.ok(row.psnr_db > 0 && row.psnr_db < 100);
  assert.ok(existsSync(folder.path("out", row.recorded_file_name)));
});

test("the visual MPC example picks the candidate whose video ends at the goal", async () => {
  const still = encodeNpy({ data: new Float32Array(48 * 384), shape: [48, 384] });
  const plan = { rowId: "plan", frameBytes: png(), actionsBytes: still };
  const candidates = await collect(augment([plan], { robot: "gr1", variants: 8, noise: 0.1 }));
  const { actionsBytes } = candidates[5];
  const model = await gr1Rig().client.models.active();
  const rollout = await model.predict({ startFrame: plan.frameBytes, actions: actionsBytes });
  const goal = await encodePng((await collect(rollout.video())).at(-1));

  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder({ frame: plan.frameBytes, plan: plan.actionsBytes, goal });
  const args = ["frame", "plan", "goal", "best"].map((name) => folder.path(name));
  assert.match(await runExample("visual_mpc", args, engine), /^Candidate 5 of 8/);
  assert.deepEqual(new Uint8Array(readFileSync(folder.path("best"))), actionsBytes);
});
