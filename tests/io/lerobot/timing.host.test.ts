import assert from "node:assert/strict";
import { test } from "node:test";
import { actionsFromJoints, augment, scoreAgainst } from "../../../io/lerobot.ts";
import { decodeNpy } from "../../../mod.ts";
import { decodeVideo } from "../../../src/media/ffmpeg.ts";
import { CAMERA, GR1, gr1Joints, gr1Rig } from "../../support/lerobot.ts";
import { datasetFolder, filmed, readDataset } from "../../support/lerobot_folder.ts";
import { frameNumber, greyVideo } from "../../support/lerobot_video.ts";
import { collect, collector, ids } from "../../support/rig.ts";

const ticks = (length, fps) => Array.from({ length }, (_, row) => row / fps);
const framesOf = async (mp4) => (await collect(decodeVideo(mp4))).map(frameNumber);

/** Joints at these times, of which the first turns at a steady speed. */
function turning(times, width = 44) {
  const rows = times.map((time) => new Array(width).fill(0).with(0, time - 1));
  return { action: rows, state: rows };
}

function recording(fps, { times = ticks(Math.ceil(0.8 * fps), fps), ...changes } = {}) {
  return filmed({
    fps,
    lengths: [times.length],
    joints: () => turning(times),
    editRow: (row, number) => row.timestamp = times[number],
    video: () => greyVideo(0, Math.ceil(0.8 * fps), { fps }),
    ...changes,
  });
}

/** Checks that actions are those of the same turn, recorded at 20 fps from `startS`. */
function assertTenStepsASecond(actions, startS = 0, tolerance = 1e-3) {
  const expected = actionsFromJoints(turning(ticks(11, 20).map((time) => time + startS)), GR1);
  actions.data.forEach((value, i) => {
    assert.ok(Math.abs(value - expected.data[i]) <= tolerance, `${value} at ${i}`);
  });
}

for (const fps of [6, 8, 10, 15, 24, 25, 29.97, 30, 50, 60]) {
  test(`a GR-1 at ${fps} fps is read, cut and priced at 10 steps a second`, async () => {
    const files = recording(fps, { version: fps % 2 ? "v3.0" : "v2.1" });
    const { rows, warnings } = await readDataset(files, { every: 1 });
    assert.equal(rows.length, Math.ceil(0.8 * fps) - Math.ceil(fps / 2));
    assert.deepEqual(
      warnings.map((text) => /fewer than the 10 steps/.test(text)),
      fps < 10 ? [true] : [],
    );

    using folder = datasetFolder(files, { every: 1 });
    const estimate = await gr1Rig().client.estimateCost(folder.source(), { onWarning() {} });
    assert.deepEqual([estimate.rows, estimate.failures], [rows.length, []]);
    rows.forEach(({ actions }, startRow) => assertTenStepsASecond(actions, startRow / fps));
    for (const startRow of [0, rows.length - 1]) {
      const clip = { episode: 0, startRow, resolution: [12, 16] };
      const frames = await framesOf(await folder.source().recordedClip(clip));
      assert.deepEqual([frames.length, frames[0]], [5, rows[startRow].frame]);
      frames.forEach((frame, i) => {
        assert.ok(Math.abs(frame - startRow - (i + 1) * fps / 10) <= 0.51, `frames ${frames}`);
      });
    }
  });
}

test("at 30 fps every third row is taken as it is, for variants and scores too", async () => {
  using folder = datasetFolder(recording(30, { joints: gr1Joints }));
  const { action, state } = gr1Joints(24);
  const at20Fps = Array.from({ length: 11 }, (_, row) => action[Math.floor(row * 1.5)]);
  const expected = actionsFromJoints({ action: at20Fps, state }, GR1);
  const [variant] = await augment(folder.source(), { robot: "gr1", variants: 1, noise: 0 }).list();
  assert.deepEqual(decodeNpy((await variant.read()).actionsBytes), expected);

  const [source, sink] = [folder.source(), collector()];
  await gr1Rig().client.predictMany(source, scoreAgainst(source, sink));
  assert.deepEqual(await framesOf(sink.records[0].recordedMp4Bytes), [3, 6, 9, 12, 15]);
});

test("jittered, repeated and dropped timestamps are resampled by time", async () => {
  const jittered = ticks(24, 30).map((time, row) => time + (row * 7 % 5) * 0.004);
  const dropped = ticks(17, 30).filter((_, row) => ![3, 4, 9].includes(row));
  const repeated = ticks(24, 30).toSpliced(5, 0, 5 / 30);
  for (const times of [jittered, dropped, repeated]) {
    const files = recording(30, { times });
    const { rows: [{ actions, frame }] } = await readDataset(files);
    assertTenStepsASecond(actions);
    assert.equal(frame, 3);
    using folder = datasetFolder(files);
    assert.equal((await gr1Rig().client.estimateCost(folder.source())).rows, 1);
  }
});

test("at the rate of its training a robot keeps its stride, whatever the jitter", async () => {
  for (const [robot, fps, width] of [["gr1", 20, 44], ["g1", 20, 43], ["yam", 29.3, 46]]) {
    const times = ticks(24, fps).map((time, row) =>
      time + (row % 3) * 0.004 + (row > 6 ? 0.05 : 0)
    );
    const joints = turning(times, width);
    const files = recording(fps, { times, joints: () => joints });
    const { rows: [{ actions }] } = await readDataset(files, { robot, camera: CAMERA });
    assert.deepEqual(actions, actionsFromJoints(joints, { robot, horizon: 4, onWarning() {} }));
  }
});

test("a YAM at another rate is resampled to its own 7.5 steps a second", async () => {
  const times = ticks(12, 15);
  const files = recording(15, { times, joints: () => turning(times, 46) });
  const { rows: [{ actions, frame }] } = await readDataset(files, { robot: "yam", camera: CAMERA });
  const options = { robot: "yam", horizon: 4, onWarning() {} };
  assert.deepEqual([actions, frame], [actionsFromJoints(turning(ticks(21, 30), 46), options), 2]);
});

test("timestamps that are all zero count rows at the rate of the video", async () => {
  const editRow = (row) => row.timestamp = 0;
  for (const [fps, key] of [[20, "none"], [30, "info"], [30, "video_info"]]) {
    const features = { [CAMERA]: { [key]: { "video.fps": fps } } };
    const files = recording(fps, { editRow, features, info: { fps: 20 } });
    const { rows: [{ actions, frame }] } = await readDataset(files);
    assertTenStepsASecond(actions, 0, 1e-6);
    assert.equal(frame, fps / 10);
  }
});

test("timestamps outweigh the fps of info.json, and set the windows and the version", async () => {
  const features = { [CAMERA]: { video_info: { "video.fps": 16 } } };
  const recipes = new Set();
  for (const fps of [8, 20, undefined]) {
    const files = recording(16, { features, info: { fps, codebase_version: undefined } });
    const { rows, warnings } = await readDataset(files, { every: 2 });
    assert.deepEqual(rows.map(({ frame }) => frame), [2, 4, 6]);
    assertTenStepsASecond(rows[0].actions);
    if (fps) assert.match(warnings[0], new RegExp(`says ${fps} fps, .* 16 rows a second`));
    recipes.add(rows[0].version.split("+").at(-1));
  }
  const { rows: [strided] } = await readDataset(recording(20, { features }));
  assert.ok(!recipes.has(strided.version.split("+").at(-1)));
});

test("timestamps that cannot be followed fail their rows, unpaid", async () => {
  const { client, ledger } = gr1Rig();
  const usual = ticks(24, 30);
  for (
    const [changes, pattern] of [
      [{ times: usual.map((time) => time * 1000) }, /33.33 s between rows 0 and 1.* seconds/],
      [{ times: usual.map((time, row) => time + (row > 7 ? 2 : 0)) }, /between rows 7 and 8/],
      [{ times: usual.with(5, 0.01) }, /expected a rising "timestamp"/],
      [{ times: usual.with(5, NaN) }, /expected a rising "timestamp".* NaN/],
      [{ times: usual.slice(0, 14) }, /at least 0.5 s for 4 actions, received 0.43 s/],
      [{ editRow: (row) => delete row.timestamp }, /has no column "timestamp"/],
    ]
  ) {
    using folder = datasetFolder(recording(30, changes));
    const { failures } = await client.predictMany(folder.source(), collector(), { onWarning() {} });
    assert.deepEqual(ids(failures), ["episode_000000_row_000000"]);
    assert.match(failures[0].error.message, pattern);
  }
  assert.equal(ledger.debits, 0);
});

test("an episode at another rate than the first fails, and is read in a run of its own", async () => {
  const times = [ticks(16, 20), ticks(24, 30)];
  const files = filmed({
    lengths: [16, 24],
    joints: (_, episode) => turning(times[episode]),
    editRow: (row, number) => row.timestamp = times[row.episode_index][number],
  });
  const together = await readDataset(files);
  assertTenStepsASecond(together.rows[0].actions);
  assert.match(together.rows[1].error.message, /expected 20 rows a second, .* received 30/);
  const { rows: [alone] } = await readDataset(files, { episodes: [1] });
  assertTenStepsASecond(alone.actions);
  assert.notEqual(alone.version, together.rows[1].version);
});

test("a v3 episode whose timestamps point into the next episode's video fails", async () => {
  const files = filmed({
    version: "v3.0",
    editRow: (row) => row.episode_index === 1n && (row.timestamp += 0.7),
    editEpisode(row) {
      const startS = row[`videos/${CAMERA}/from_timestamp`];
      row[`videos/${CAMERA}/to_timestamp`] = startS + Number(row.length) / 20;
    },
  });
  const { rows } = await readDataset(files);
  assert.deepEqual(rows.map(({ frame }) => frame), [2, undefined, 28]);
  assert.match(rows[1].error.message, /video lasts 0.70 s, .* "timestamp" .* 0.80 s/);
});
