import assert from "node:assert/strict";
import { test } from "node:test";
import { augment, framesFromLeRobot, scoreAgainst } from "../../../io/lerobot.ts";
import { InputValidationError } from "../../../mod.ts";
import { decodeVideo } from "../../../src/media/ffmpeg.ts";
import { datasetFiles, GR1, gr1Rig } from "../../support/lerobot.ts";
import { frameNumber, greyVideo } from "../../support/lerobot_video.ts";
import { collect, collector, rejection } from "../../support/rig.ts";
import { openSite } from "../../support/stores.ts";

async function openDataset(changes, options) {
  const site = await openSite();
  await site.write(datasetFiles({ version: "v3.0", video: greyVideo, ...changes }));
  const source = framesFromLeRobot(`${site.store.uri}/in`, { ...GR1, ...options });
  return Object.assign(site, { recordings: source });
}

const framesOf = async (mp4) => (await collect(decodeVideo(mp4))).map(frameNumber);

test("scoreAgainst saves the recorded clip and the PSNR of each row, and resumes", async () => {
  await using site = await openDataset({}, { episodes: [1], every: 3 });
  const { client, ledger } = gr1Rig();
  const run = () =>
    client.predictMany(site.recordings, scoreAgainst(site.recordings, site.sink("out")));
  assert.equal((await run()).outputUri, site.sink("out").uri);

  const table = await site.table();
  assert.equal(table.length, 2);
  for (const { start_row, recorded_file_name, psnr_db } of table) {
    const first = 12 + Number(start_row) + 2;
    const recorded = await framesOf(await site.read(`out/${recorded_file_name}`));
    assert.deepEqual(recorded, [0, 2, 4, 6, 8].map((offset) => first + offset));
    // The emulator's video keeps the first grey, and the recording gains 10 at each step.
    const expected = [10, 20, 30, 40].reduce((sum, gap) => sum + 20 * Math.log10(255 / gap) / 4, 0);
    assert.ok(Math.abs(psnr_db - expected) < 1, `${psnr_db} is far from ${expected}`);
  }
  assert.deepEqual([(await run()).reused, ledger.debits], [2, 2]);
});

test("recordedClip goes by time when the video has more frames than the table has rows", async () => {
  const features = {
    "action": { shape: [44] },
    "observation.state": { shape: [44] },
    "top": { dtype: "video", info: { "video.fps": 30 } },
  };
  const video = () => greyVideo(0, 18, { fps: 30 });
  const changes = { lengths: [12], camera: "top", info: { features }, video };
  await using site = await openDataset(changes, { camera: "top" });
  const clip = await site.recordings.recordedClip({ episode: 0, resolution: [12, 16] });
  assert.deepEqual(await framesOf(clip), [3, 6, 9, 12, 15]);
  await rejection(site.recordings.recordedClip({ episode: 1 }), InputValidationError, /no episode/);
});

test("scoreAgainst scores variants, as the end of a pipe into a plain stream", async () => {
  await using site = await openDataset({}, { episodes: [2] });
  const { client } = gr1Rig();
  const sink = collector();
  await augment(site.recordings, { robot: "gr1", variants: 2 })
    .pipeThrough(client.predictMany({ fit: "crop" })).pipeTo(scoreAgainst(site.recordings, sink));
  assert.equal(sink.records.length, 2);
  for (const { recordedMp4Bytes, metadata } of sink.records) {
    assert.equal((await framesOf(recordedMp4Bytes))[0], 28);
    assert.ok(metadata.psnr_db > 15);
  }
});

test("a paid video that cannot be scored is saved, with the reason", async () => {
  await using site = await openDataset({ lengths: [12, 14], video: () => greyVideo(0, 17) });
  const sink = scoreAgainst(site.recordings, site.sink("out"));
  const result = await gr1Rig().client.predictMany(site.recordings, sink, { onWarning() {} });
  assert.equal(result.ok, 2);
  assert.match(result.warnings.join(), /episode_000001_row_000000.*saved with no score/);
  const table = await site.assertHolds(["episode_000000_row_000000", "episode_000001_row_000000"]);
  const [scored, unscored] = table.toSorted((a, b) => Number(a.episode_index - b.episode_index));
  assert.deepEqual([scored.psnr_error, unscored.psnr_db], [null, null]);
  assert.match(unscored.psnr_error, /the recording ends after 2 frames/);
  const pastTheEnd = site.recordings.recordedClip({ episode: 1, startRow: 3 });
  await rejection(pastTheEnd, InputValidationError, /no frame at 0.85 s/);
});

test("an abort during scoring still saves the video", async () => {
  await using site = await openDataset({ lengths: [12] });
  const abort = new AbortController();
  const stuck = { recordedClip: () => new Promise(() => abort.abort(new Error("now"))) };
  const options = { signal: abort.signal, onWarning() {} };
  const sink = scoreAgainst(stuck, site.sink("out"));
  await rejection(gr1Rig().client.predictMany(site.recordings, sink, options), Error, /now/);
  await site.assertHolds(["episode_000000_row_000000"]);
});

test("scoreAgainst refuses a source that has no recordings", () => {
  assert.throws(
    () => scoreAgainst([], collector()),
    /"source" must be a source from framesFromLeRobot/,
  );
});

test("a paid video is saved even if its scoring fails and onWarning throws", async () => {
  await using site = await openDataset({}, { episodes: [0] });
  const [record] = await collect(site.recordings.pipeThrough(gr1Rig().client.predictMany()));
  const writer = await scoreAgainst(site.recordings, site.sink("out")).open({
    onWarning: () => assert.fail("the user's callback throws"),
  });
  await writer.save({ ...record, metadata: { ...record.metadata, episode_index: 99 } });
  await writer.close();
  assert.match((await site.assertHolds([record.rowId]))[0].psnr_error, /99/);
});
