// These tests decode no video, so they run on Workers too. Their video files hold other bytes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { framesFromLeRobot } from "../../../io/lerobot.ts";
import { InputValidationError } from "../../../mod.ts";
import { openHub } from "../../support/hub.ts";
import { CAMERA, datasetFiles, GR1, gr1Joints, gr1Rig } from "../../support/lerobot.ts";
import { collector, ids, rejection, text } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";

/** Starts a mock Hub, with a function that puts a dataset in a new repository and opens it. */
async function openShelf() {
  const hub = await openHub();
  let repos = 0;
  async function open(files, options) {
    const repo = `lab/set-${repos++}`;
    await hub.write(repo, files);
    return framesFromLeRobot(`hf://datasets/${repo}/in`, { ...GR1, ...hub.options, ...options });
  }
  return Object.assign(hub, { open });
}

const rowsOf = (width, value = 0) => (length) => {
  const rows = Array.from({ length }, () => new Array(width).fill(value));
  return { action: rows, state: rows };
};

for (const version of ["v2.0", "v2.1", "v3.0"]) {
  test(`framesFromLeRobot counts and prices ${version} without touching a video`, async () => {
    await using shelf = await openShelf();
    const files = datasetFiles({ version, lengths: [11, 10, 17] });
    const { client } = gr1Rig();
    const source = await shelf.open(files);
    const estimate = await client.estimateCost(source, { onWarning: assert.fail });
    assert.deepEqual([estimate.rows, estimate.totalUsd], [2, 0.005]);
    assert.deepEqual(ids(estimate.failures), ["episode_000001_row_000000"]);
    assert.match(estimate.failures[0].error.message, /at least 11 rows for 4 actions, received 10/);
    assert.ok(!(await shelf.takeRequests()).some(({ path }) => path.includes(".mp4")));

    const windows = await shelf.open(files, { episodes: [2, 0, 2], every: 3 });
    assert.deepEqual(ids(await windows.list()), [
      "episode_000000_row_000000",
      "episode_000002_row_000000",
      "episode_000002_row_000003",
      "episode_000002_row_000006",
    ]);
  });
}

test("a row's version changes with its files and with what shapes its bytes", async () => {
  await using shelf = await openShelf();
  const versionOf = async (changes, options, model) => {
    const spec = (await gr1Rig(model).client.models.active()).spec;
    const source = await shelf.open(datasetFiles(changes), options);
    return (await source.list({ model: spec }))[0].version;
  };
  const usual = await versionOf();
  assert.equal(await versionOf({}, { every: 1, episodes: [0], camera: "ego_view_freq20" }), usual);
  const others = [
    await versionOf({ joints: (length) => gr1Joints(length, 5) }),
    await versionOf({ video: () => text("another") }),
    await versionOf({ modality: { action: { waist: { start: 13, end: 16 } } } }),
    await versionOf({}, { horizon: 8 }),
    await versionOf({}, {}, { resolution: [24, 32] }),
  ];
  assert.equal(new Set([usual, ...others]).size, 6);
});

test("a stored version stays valid, unless its row was converted wrongly", async () => {
  await using shelf = await openShelf();
  // Each hash is the end of a version that the first release stored.
  for (
    const [robot, fps, widths, stored, isValid] of [
      ["gr1", 20, [44, 44], "e79b566dbb12", true],
      ["g1", 20, [43, 43], "fcf69d0c548f", true],
      ["yam", 30, [46, 46], "32584be7f738", true],
      ["gr1", 30, [44, 44], "5c0f75aee95a", false],
      ["agibot", 30, [22, 20], "5c1bc90926cb", false],
    ]
  ) {
    const joints = (length) => ({
      action: rowsOf(widths[0])(length).action,
      state: rowsOf(widths[1])(length).state,
    });
    const source = await shelf.open(datasetFiles({ fps, joints }), { robot, camera: CAMERA });
    const [{ version }] = await source.list();
    assert.equal(version.endsWith(`+${stored}`), isValid, `${robot} at ${fps} fps`);
  }
});

test("framesFromLeRobot refuses a dataset that cannot be used, before any charge", async () => {
  await using shelf = await openShelf();
  const { client, ledger } = gr1Rig();
  const changed = (key, content) => ({ ...datasetFiles(), [`in/meta/${key}`]: content });
  for (
    const [files, options, pattern] of [
      [datasetFiles({ joints: rowsOf(6) }), {}, /44 values in "action", received 6. It fits none/],
      [datasetFiles({ joints: rowsOf(43) }), {}, /It fits "g1"/],
      [datasetFiles({ modality: { state: { waist: { start: 0, end: 2 } } } }), {}, /for "waist"/],
      [datasetFiles(), { camera: "wrist" }, new RegExp(`camera "wrist".* one of "${CAMERA}"`)],
      [datasetFiles({ info: { video_path: null } }), {}, /It has no videos/],
      [datasetFiles(), { episodes: [1, 3] }, /no episode 3. Choose from 0 to 2/],
      [datasetFiles(), { horizon: 6 }, /"horizon" must be a multiple of 4/],
      [datasetFiles({ version: "v1.6" }), {}, /expected version .* received "v1.6"/],
      [datasetFiles({ info: { fps: "20" } }), {}, /info.json has no usable "fps"/],
      [datasetFiles({ info: { data_path: "../{episode_index}" } }), {}, /paths inside the dataset/],
      [datasetFiles({ folder: "other" }), {}, /it has no meta\/info.json/],
      [
        changed("episodes.jsonl", "{"),
        {},
        /episodes.jsonl holds something that is not a JSON object/,
      ],
      [changed("episodes.jsonl", "\n"), {}, /lists no episodes/],
      [
        {
          ...datasetFiles({ version: "v3.0" }),
          "in/meta/tasks.parquet": "version https://git-lfs",
        },
        {},
        /tasks.parquet" as parquet: it is a Git LFS pointer/,
      ],
    ]
  ) {
    const run = client.predictMany(await shelf.open(files, options), collector());
    await rejection(run, InputValidationError, pattern);
  }
  assert.equal(ledger.debits, 0);
});

test("framesFromLeRobot knows its robot's model by any spelling, and refuses the others", async () => {
  await using shelf = await openShelf();
  const source = await shelf.open(datasetFiles());
  const estimate = (slug, embodiment) => gr1Rig({ slug, embodiment }).client.estimateCost(source);
  for (const names of [["x", "GR-1"], ["x", "fourier_gr1"], ["dreamdojo-14b-gr1", "humanoid"]]) {
    assert.equal((await estimate(...names)).rows, 3);
  }
  for (
    const [embodiment, robot] of [["Unitree G1", "g1"], ["AgiBot G1", "agibot"], ["ur5", "ur5"]]
  ) {
    await rejection(estimate("x", embodiment), InputValidationError, new RegExp(`of "${robot}"`));
  }
  const narrow = gr1Rig({ actionDim: 7 }).client.estimateCost(source);
  await rejection(narrow, InputValidationError, /takes 384 columns/);
});

test("an estimate warns once of a low frame rate, and once of values in other units", async () => {
  await using shelf = await openShelf();
  const source = await shelf.open(datasetFiles({ fps: 5, joints: rowsOf(44, 90) }));
  const warnings = [];
  await gr1Rig().client.estimateCost(source, { onWarning: (message) => warnings.push(message) });
  assert.equal(warnings.length, 2);
  assert.match(warnings[0], /5 rows a second, fewer than the 10 steps/);
  assert.match(warnings[1], /^Episode \d: The model was trained on .* which is 90/);
});

test("framesFromLeRobot refuses bad options at once", () => {
  for (const bad of [{ robot: "koch" }, { episodes: [] }, { episodes: [-1] }, { every: 0 }]) {
    assert.throws(() => framesFromLeRobot("s3://a/b", { ...GR1, ...bad }), InputValidationError);
  }
  assert.throws(() => framesFromLeRobot("s3://a/b"), /"robot" must be one of/);
});

if (onWorkers) {
  test("on Workers, a run of a dataset is refused for want of ffmpeg", async () => {
    await using shelf = await openShelf();
    const run = gr1Rig().client.predictMany(await shelf.open(datasetFiles()), collector());
    await rejection(run, InputValidationError, /Cannot decode video: .* no subprocesses/);
  });
}
