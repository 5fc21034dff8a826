import assert from "node:assert/strict";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { test } from "node:test";
import { rolloutsToDir } from "../../../io/dir.ts";
import { actionsFromJoints, exportLeRobot } from "../../../io/lerobot.ts";
import { rolloutsToStore } from "../../../io/sinks/store_sink.ts";
import { ROBOTS } from "../../../io/sources/lerobot/robots.ts";
import { DirStore } from "../../../io/store/dir_store.ts";
import { createSource, decodeNpy, encodeNpy, InputValidationError } from "../../../mod.ts";
import { exportRig } from "../../support/export.ts";
import { CAMERA, gr1Joints } from "../../support/lerobot.ts";
import { filmed } from "../../support/lerobot_folder.ts";
import { collect, rejection, rig, rows } from "../../support/rig.ts";

function assertClose(actual, expected, tolerance = 1e-6) {
  const [values, wanted] = [actual, expected].map((each) => [...each].flat(2));
  assert.equal(values.length, wanted.length);
  const at = values.findIndex((value, i) => !(Math.abs(value - wanted[i]) <= tolerance));
  assert.equal(at, -1, `expected ${wanted[at]} at ${at}, received ${values[at]}`);
}

const actionsOf = ({ frames }) => frames.map(({ action }) => action);

/** The rows of a source as version 0.1.0 made them, which store no targets. */
const withoutTargets = (source) =>
  createSource(async (options) =>
    (await source.list(options)).map((listed) => ({
      ...listed,
      read: async () => ({ ...await listed.read(), describeActions: undefined }),
    }))
  );

test("each rollout is an episode with the recorded targets of its frames", async () => {
  using site = exportRig({ lengths: [12, 16] }, { every: 4 });
  await site.run();
  rmSync(site.path("in"), { recursive: true });
  const progress = [];
  const result = await site.export({ onProgress: (each) => progress.push(each) });
  assert.deepEqual(result, { episodes: 3, frames: 12, outputUri: site.path("dataset") });
  assert.deepEqual(progress, [{ episodes: 0, total: 3 }, { episodes: 3, total: 3 }]);

  const { info, episodes, frames, tasks } = await site.read();
  assert.deepEqual([info.codebase_version, info.fps, info.total_frames], ["v3.0", 10, 12]);
  assert.deepEqual(Object.keys(info.features).slice(0, 2), ["action", CAMERA]);
  assert.ok(!("observation.state" in info.features));
  assert.deepEqual(frames.map(({ index }) => Number(index)), [...Array(12).keys()]);
  for (const [index, [episode, start]] of [[0, 0], [1, 0], [1, 4]].entries()) {
    const { synthetic, source_episode_index, source_start_row, row_id, frames } = episodes[index];
    assert.deepEqual([synthetic, source_episode_index, source_start_row], [
      true,
      BigInt(episode),
      BigInt(start),
    ]);
    const { action } = gr1Joints(16, episode);
    assertClose(actionsOf({ frames }), [2, 4, 6, 8].map((row) => action[start + row]));
    assertClose(frames.map(({ timestamp }) => timestamp), [0, 0.1, 0.2, 0.3]);
    assert.equal(tasks[frames[0].task_index].task, start === 0 ? "pick" : "place");
    assert.deepEqual(
      site.files()[`videos/${CAMERA}/chunk-000/file-00${index}.mp4`],
      site.files("out")[`videos/${row_id}.mp4`],
    );
  }
  assert.match(site.warnings.join(), /emulator made the videos of 3 episodes/);
});

for (const robot of Object.keys(ROBOTS)) {
  test(`converting the targets of a ${robot} variant gives the actions that were sent`, async () => {
    const { stride, fps, camera } = ROBOTS[robot];
    const rowAt = (kind, time) => {
      const row = [];
      for (const { start, ranges } of ROBOTS[robot][kind]) {
        ranges.forEach(([min, max], j) =>
          row[start + j] = min + (max - min) * ((time + j) % 7) / 7
        );
      }
      return Array.from(row, (value = 0.25) => value);
    };
    const rowsOf = (kind, length) => Array.from({ length }, (_, time) => rowAt(kind, time));
    const joints = (length) => ({
      action: rowsOf("action", length),
      state: rowsOf("state", length),
    });
    using site = exportRig({ lengths: [40], joints, fps, camera }, { robot, horizon: 8 });
    const variants = () => site.variants(2, { robot, noise: 0.1 });
    await site.run(variants());
    await site.export();

    const { spec: model } = await site.client.models.active();
    const { episodes } = await site.read();
    for (const [index, listed] of (await variants().list({ model })).entries()) {
      const recording = joints(40);
      actionsOf(episodes[index]).forEach((row, i) => recording.action[(i + 1) * stride] = row);
      assert.notDeepEqual(actionsOf(episodes[index]), actionsOf(episodes[1 - index]));
      const again = actionsFromJoints(recording, { robot, horizon: 8, onWarning() {} });
      assertClose(again.data, decodeNpy((await listed.read()).actionsBytes).data, 1e-3);
      assert.deepEqual([episodes[index].variant, episodes[index].noise], [BigInt(index), 0.1]);
    }
  });
}

test("the targets follow a stage of the user's that changes the actions", async () => {
  using site = exportRig({ lengths: [12] });
  const [row] = await collect(site.source());
  const { data, shape } = decodeNpy(row.actionsBytes);
  data[2 * 384] += 0.5;
  const changed = { ...row, actionsBytes: encodeNpy({ data, shape }) };
  await site.client.predictMany([changed], rolloutsToDir(site.path("out")), { fit: "crop" });
  await site.export();
  const [min, max] = ROBOTS.gr1.action[0].ranges[0];
  const expected = [2, 4, 6, 8].map((row) => gr1Joints(12).action[row]);
  expected[2][0] += 0.25 * (max - min);
  assertClose(actionsOf((await site.read()).episodes[0]), expected);
});

test("a stage that cuts the actions short keeps the targets of those that are left", async () => {
  using site = exportRig({ lengths: [20] }, { horizon: 8 });
  const [row] = await collect(site.source());
  const data = decodeNpy(row.actionsBytes).data.subarray(0, 4 * 384);
  const cut = { ...row, actionsBytes: encodeNpy({ data, shape: [4, 384] }) };
  await site.client.predictMany([cut], rolloutsToDir(site.path("out")), { fit: "crop" });
  await site.export();
  const expected = [2, 4, 6, 8].map((row) => gr1Joints(20).action[row]);
  assertClose(actionsOf((await site.read()).episodes[0]), expected);
});

test("one missing value of a joint that the model does not take is named by its row", async () => {
  const joints = (length, episode) => {
    const made = gr1Joints(length, episode);
    if (episode === 1) made.action[4][14] = NaN;
    return made;
  };
  using site = exportRig({ lengths: [12, 12], joints });
  await site.run();
  await site.export();
  assert.equal((await site.read()).info.features.action.names[14], "joint_14");
  assert.match(site.warnings.join(), /1 episode, first in "episode_000001_row_000000"/);
});

test("a recording at another rate gives targets at 10 a second", async () => {
  const joints = (length) => {
    const action = Array.from({ length }, (_, row) => Array(44).fill(row / 150).fill(0, 43));
    return { action, state: action };
  };
  using site = exportRig({ lengths: [12], fps: 15, joints });
  await site.run();
  await site.export();
  const [episode] = (await site.read()).episodes;
  assertClose(actionsOf(episode).map((action) => action[15]), [0.01, 0.02, 0.03, 0.04]);
});

test("joints in another order are put in the usual one, and unknown ones are named", async () => {
  const slicesOf = (kind) => {
    let end = 0;
    return Object.fromEntries(
      ROBOTS.gr1[kind].map(({ name, ranges }) => [name, { start: end, end: end += ranges.length }]),
    );
  };
  const known = ROBOTS.gr1.action.flatMap(({ start, ranges }) => ranges.map((_, j) => start + j));
  const pack = (rows) => rows.map((row) => known.map((index) => row[index]));
  const joints = (length) => ({
    action: pack(gr1Joints(length).action),
    state: pack(gr1Joints(length).state),
  });
  const modality = { action: slicesOf("action"), state: slicesOf("state") };
  using site = exportRig({ lengths: [12], joints, modality });
  await site.run();
  await site.export();
  const { frames, info } = await site.read();
  assertClose(frames[0].action, gr1Joints(12).action[2].map((x, i) => known.includes(i) ? x : 0));
  assert.deepEqual(info.features.action.names.slice(12, 14), ["left_hand_5", "unknown_13"]);
  assert.match(site.warnings.join(), /"episode_000000_row_000000".*15 joints/);
});

test("a large run in parts and in the journal is exported whole, with true statistics", async () => {
  using site = exportRig({ lengths: [12] });
  const [model] = [(await site.client.models.active()).spec];
  const listed = await site.variants(1300).list({ model });
  const sink = () => rolloutsToStore(new DirStore(site.path("out")), { rowsPerPart: 300 });
  await site.run(createSource(() => Promise.resolve(listed.slice(5))), sink());
  // A killed run leaves its rows in the journal.
  const writer = await sink().open();
  const stage = site.client.predictMany();
  const early = createSource(() => Promise.resolve(listed.slice(0, 5)));
  for await (const record of early.pipeThrough(stage)) await writer.save(record);
  rmSync(site.path("out/videos", `${listed[700].rowId}.mp4`));
  await site.export();
  await writer.close();

  const { episodes, frames, stats, info } = await site.read();
  const expectedIds = listed.map(({ rowId }) => rowId).filter((_, i) => i !== 700).sort();
  assert.deepEqual(episodes.map(({ row_id }) => row_id).sort(), expectedIds);
  assert.match(site.warnings[0], /Left out 1 row whose videos are missing.*aug700/);
  for (const [index, episode] of episodes.entries()) {
    const place = ["chunk", "file"].map((name) =>
      Number(episode[`videos/${CAMERA}/${name}_index`])
    );
    assert.deepEqual(place, [Math.floor(index / 1000), index % 1000]);
    assert.ok(episode.frames.every(({ episode_index }) => episode_index === BigInt(index)));
  }
  assert.deepEqual([info.total_episodes, episodes.at(-1)["data/file_index"]], [1299, 1n]);

  const values = frames.map(({ action }) => action[3]).sort((a, b) => a - b);
  const mean = values.reduce((sum, x) => sum + x) / values.length;
  const std = Math.sqrt(values.reduce((sum, x) => sum + (x - mean) ** 2, 0) / values.length);
  assertClose(
    ["min", "max", "mean", "std", "q50"].map((name) => stats.action[name][3]),
    [values[0], values.at(-1), mean, std, values[values.length >> 1]],
  );
  assert.deepEqual([stats.action.count, stats[CAMERA].mean.length], [[4 * 1299], 3]);
});

test("rows that were saved without targets need their recording, which is checked", async () => {
  using site = exportRig({ lengths: [12, 14] });
  const sources = [site.source(), site.variants(2, { noise: 0.05, seed: 3 })];
  for (const source of sources) await site.run(source);
  await site.export();
  const expected = (await site.read()).frames;
  for (const name of ["out", "dataset"]) rmSync(site.path(name), { recursive: true });
  for (const source of sources) await site.run(withoutTargets(source));

  await rejection(site.export(), InputValidationError, /no "joint_targets".*--recording.*\/in"/);
  site.write(filmed({ lengths: [12, 14], folder: "other", joints: (n) => gr1Joints(n, 5) }));
  await rejection(
    site.export({ recording: site.path("other") }),
    InputValidationError,
    /does not give/,
  );
  assert.deepEqual(site.files(), {});

  cpSync(site.path("in"), site.path("copy"), { recursive: true });
  for (const name of ["in", "copy"]) {
    await site.export({ recording: site.path(name) });
    assert.deepEqual((await site.read()).frames, expected);
  }
});

test("a run that has no joints, or no rows, is refused before anything is written", async () => {
  using site = exportRig();
  await rejection(site.export(), InputValidationError, /expected the saved rows of a run/);
  await rig().client.predictMany(rows(1), rolloutsToDir(site.path("out")));
  await rejection(site.export(), InputValidationError, /"ep_0000".*absolute joints are not known/);
  assert.deepEqual(site.files(), {});
  for (
    const [args, pattern] of [
      [[rolloutsToDir("out"), "x"], /"destination" must be/],
      [["out", "gs://bucket"], /expected a folder/],
      [["out", "hf://datasets/lab/set/folder"], /Leave out the folder/],
      [["out", "x", { recordings: "in" }], /recordings/],
    ]
  ) await rejection(exportLeRobot(...args), InputValidationError, pattern);
});

test("an export replaces only an earlier export, and keeps the user's files", async () => {
  using site = exportRig({ lengths: [12] });
  await site.run(site.variants(3));
  for (const name of ["in", "out", "."]) {
    const before = site.files(name);
    await rejection(site.export({}, site.path(name)), InputValidationError, /expected an empty/);
    assert.deepEqual(site.files(name), before);
  }
  await site.export();
  const mine = ["meta/notes.txt", "videos/depth/chunk-000/file-000.mp4"];
  for (const key of mine) site.write({ [`dataset/${key}`]: "mine" });
  rmSync(site.path("out/videos/episode_000000_row_000000_aug2.mp4"));
  await site.export();
  assert.equal(Object.keys(site.files()).filter((key) => key.includes(CAMERA)).length, 2);
  for (const key of mine) assert.equal(readFileSync(site.path("dataset", key), "utf8"), "mine");
});

test("an export that ends early leaves nothing that loads, and can be run again", async () => {
  using site = exportRig({ lengths: [12] });
  await site.run(site.variants(20));
  await site.export();
  const [whole, debits] = [site.files(), site.ledger.debits];
  const abort = new AbortController();
  const onProgress = ({ episodes }) => episodes > 0 && abort.abort(new Error("enough"));
  await rejection(site.export({ signal: abort.signal, onProgress }), Error, /enough/);
  assert.ok(!("meta/info.json" in site.files()));
  await site.export();
  assert.deepEqual([site.files(), site.ledger.debits], [whole, debits]);
});
