import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { filesIn, parseDataset } from "../../support/export.ts";
import { dream, episodeFiles, tempFolder } from "../../support/host.ts";
import { datasetFiles, GR1_MODEL } from "../../support/lerobot.ts";
import { greyVideo } from "../../support/lerobot_video.ts";
import { npy, row } from "../../support/rig.ts";
import { ledgerAt, serve } from "../../support/servers.ts";

test("dream prices a dataset without ffmpeg, and runs the windows that its flags choose", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder(datasetFiles({ version: "v3.0", camera: "top", video: greyVideo }));
  const env = { DREAM_BASE_URL: engine.url, DREAM_API_KEY: "test-key" };
  const flags = "--robot gr1 --episodes 1-2 --camera top --horizon 4 --every 4 --json".split(" ");
  const [estimate, run] = await Promise.all([
    dream(["estimate", folder.path("in"), ...flags], {
      env: { ...env, FFMPEG_PATH: folder.path("none") },
    }),
    dream(["run", folder.path("in"), folder.path("out"), ...flags], { env }),
  ]);
  assert.deepEqual([estimate.code, run.code], [0, 0], estimate.stderr + run.stderr);
  assert.equal(JSON.parse(estimate.stdout).totalUsd, JSON.parse(run.stdout).costUsd);
  assert.deepEqual(readdirSync(folder.path("out/videos")).sort(), [
    "episode_000001_row_000000.mp4",
    "episode_000002_row_000000.mp4",
    "episode_000002_row_000004.mp4",
  ]);
});

test("dream asks for the robot of a dataset, and refuses flags that do not fit", async () => {
  using folder = tempFolder(datasetFiles());
  await Promise.all([
    [[], /it is a LeRobot dataset, so name its robot with --robot/],
    [["--horizon", "4"], /--horizon without --robot/],
    [["--robot", "gr1", "--frame-glob", "*"], /--frame-glob with --robot/],
    [["--robot", "gr1", "--episodes", "3-1"], /indices and ranges/],
  ].map(async ([flags, pattern]) => {
    const { code, stderr } = await dream(["estimate", folder.path("in"), "--emulator", ...flags]);
    assert.equal(code, 2);
    assert.match(stderr, pattern);
  }));
});

test("two commands turn a recording into a dataset, and more variants buy only the new", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder(datasetFiles({ lengths: [12, 14], video: greyVideo }));
  const options = { cwd: folder.root, env: { DREAM_BASE_URL: engine.url, DREAM_API_KEY: "key" } };
  async function json(line) {
    const { code, stdout, stderr } = await dream(`${line} --json`.split(" "), options);
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout);
  }
  const job = "in out --robot gr1 --horizon 4 --noise 0.05 --variants";
  assert.equal((await json(`run ${job} 3 --batch 8 --budget 50 --score`)).ok, 6);
  const { rows, reused } = await json(`estimate ${job} 8`);
  assert.deepEqual([rows, reused, (await json(`run ${job} 8 --batch 8`)).ok], [10, 6, 10]);
  const { debits, spentMils } = await ledgerAt(engine.url);
  assert.deepEqual([debits, spentMils], [4, 16 * 25]);

  assert.equal((await json("export out dataset")).episodes, 16);
  const { episodes } = await parseDataset(filesIn(folder.path("dataset")));
  assert.ok(episodes.every(({ noise }) => noise === 0.05));
  assert.equal(episodes.filter(({ psnr_db }) => psnr_db > 0).length, 6);
});

test("with --robot, --variants works on paired files", async () => {
  await using engine = await serve("engine", { model: GR1_MODEL });
  using folder = tempFolder(episodeFiles([row(0, { actionsBytes: npy(0, 4, 384) })]));
  const options = { cwd: folder.root, env: { DREAM_BASE_URL: engine.url, DREAM_API_KEY: "key" } };
  const run = (flags) => dream(["run", "in", "out", ...flags.split(" ")], options);
  await Promise.all([
    ["--variants 2", /--variants without --robot/],
    ["--noise 0.1", /--noise without --variants/],
    ["--robot gr1 --variants 0", /positive integer/],
    ["--robot gr1 --variants 2 --score", /SOURCE must be a LeRobot dataset/],
    ["--batch 0", /positive integer/],
  ].map(async ([flags, pattern]) => {
    const { code, stderr } = await run(flags);
    assert.deepEqual([code, pattern.test(stderr)], [2, true], stderr);
  }));
  const { code, stderr } = await run("--robot gr1 --variants 2 --noise 5 --frame-glob *.png");
  assert.deepEqual([code, /--noise 5 is large/.test(stderr)], [0, true], stderr);
  assert.deepEqual(readdirSync(folder.path("out/videos")).sort(), [
    "ep_0000_aug0.mp4",
    "ep_0000_aug1.mp4",
  ]);
});
