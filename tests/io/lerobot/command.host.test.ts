import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { dream, tempFolder } from "../../support/host.ts";
import { datasetFiles, GR1_MODEL } from "../../support/lerobot.ts";
import { greyVideo } from "../../support/lerobot_video.ts";
import { serve } from "../../support/servers.ts";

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
