import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { rolloutsToDir } from "../../../io/dir.ts";
import { actionsFromJoints, augment, framesFromLeRobot } from "../../../io/lerobot.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { decodeImage, decodeNpy, InputValidationError } from "../../../mod.ts";
import { tempFolder } from "../../support/host.ts";
import { openHub } from "../../support/hub.ts";
import { CAMERA, datasetFiles, GR1, gr1Joints, gr1Rig } from "../../support/lerobot.ts";
import { frameNumber, greyVideo } from "../../support/lerobot_video.ts";
import { collector, rejection, text } from "../../support/rig.ts";
import { s3Config, serve } from "../../support/servers.ts";

const filmed = (options) => datasetFiles({ video: greyVideo, ...options });

async function readAll(source) {
  const { spec: model } = await gr1Rig().client.models.active();
  const listed = await source.list({ model, onWarning: assert.fail });
  return await Promise.all(listed.map((row) => row.read()));
}

/** Checks the windows, 3 rows apart, of the usual episodes of 12, 14 and 16 rows. */
async function assertWindows(location, options) {
  const rows = await readAll(framesFromLeRobot(location, { ...GR1, every: 3, ...options }));
  const windows = [[0, 0], [1, 0], [1, 3], [2, 0], [2, 3]];
  assert.equal(rows.length, windows.length);
  for (const [i, [episode, startRow]] of windows.entries()) {
    const { frameBytes, actionsBytes, metadata } = rows[i];
    const frame = await decodeImage(frameBytes);
    assert.deepEqual([frame.height, frame.width], [12, 16]);
    assert.equal(frameNumber(frame), [0, 12, 26][episode] + startRow + 2);
    const expected = actionsFromJoints(gr1Joints(16, episode), { ...GR1, startRow });
    assert.deepEqual(decodeNpy(actionsBytes), expected);
    assert.deepEqual(metadata, {
      dataset: location,
      robot: "gr1",
      camera: CAMERA,
      episode_index: episode,
      start_row: startRow,
      task: startRow === 0 ? "pick" : "place",
    });
  }
}

for (const [version, codec] of [["v2.1", "h264"], ["v3.0", "av1"], ["v3.0", "h264"]]) {
  test(`framesFromLeRobot reads each window of ${version} with its frame from ${codec}`, async () => {
    const video = (first, count) => greyVideo(first, count, { codec });
    using folder = tempFolder(datasetFiles({ version, video, folder: "-it's a: set" }));
    await assertWindows(folder.path("-it's a: set"));
  });
}

test("framesFromLeRobot fetches a video on the Hub once for all its windows", async () => {
  await using hub = await openHub();
  await hub.write("lab/teleop", filmed({ version: "v3.0", folder: "sets/one" }));
  await assertWindows("hf://datasets/lab/teleop/sets/one", hub.options);
  const requests = await hub.takeRequests();
  assert.equal(requests.filter(({ path }) => /\/resolve\/.*\.mp4/.test(path)).length, 1);
});

test("framesFromLeRobot reads from S3", async () => {
  await using server = await serve("s3");
  const config = s3Config(server.url);
  const bucket = storeAt("s3://robots", { config });
  for (const [key, bytes] of Object.entries(filmed())) await bucket.put(key, bytes);
  await assertWindows("s3://robots/in", { config });
});

test("framesFromLeRobot finds joints and the camera where modality.json puts them", async () => {
  const modality = {
    action: { left_arm: { start: 1, end: 8, original_key: "action.arm" } },
    video: { ego_view_freq20: { original_key: "head" } },
  };
  const editRow = (row) => row["action.arm"] = [9, ...row.action.splice(0, 7, ...Array(7).fill(9))];
  using folder = tempFolder(filmed({ modality, editRow, camera: "head", lengths: [12] }));
  const [row] = await readAll(framesFromLeRobot(folder.path("in"), GR1));
  assert.deepEqual(decodeNpy(row.actionsBytes), actionsFromJoints(gr1Joints(12), GR1));
  assert.equal(row.metadata.camera, "head");
});

test("a dataset's rows are 640 x 480 in a bare pipe, and know their model", async () => {
  using folder = tempFolder(filmed({ lengths: [12] }));
  const pipe = (client) =>
    framesFromLeRobot(folder.path("in"), GR1)
      .pipeThrough(client.predictMany({ onError: "halt" })).pipeTo(collector());
  const own = gr1Rig({ resolution: [480, 640] });
  await pipe(own.client);
  const other = gr1Rig({ resolution: [480, 640], slug: "dreamdojo-2b-yam", embodiment: "yam" });
  await rejection(pipe(other.client), InputValidationError, /a model of "yam"/);
  assert.deepEqual([own.ledger.debits, other.ledger.debits], [1, 0]);
});

test("each kind of bad episode fails alone, unpaid, and a rerun buys only what was fixed", async () => {
  const lengths = [12, 5, 12, 12, 12, 12, 12];
  const good = filmed({ lengths, video: () => greyVideo(0, 12) });
  const video = (n) => `in/videos/chunk-00${n >> 1}/${CAMERA}/episode_00000${n}.mp4`;
  const files = filmed({
    lengths,
    video: () => greyVideo(0, 12),
    editRow: (row) => row.episode_index === 2n && (row.action[0] = NaN),
  });
  delete files[video(3)];
  files[video(4)] = text("not a video");
  files[video(5)] = greyVideo(0, 2);
  files["in/data/chunk-003/episode_000006.parquet"] = text("not a table");
  using folder = tempFolder(files);
  const { client, ledger } = gr1Rig();
  const run = () =>
    client.predictMany(
      framesFromLeRobot(folder.path("in"), GR1),
      rolloutsToDir(folder.path("out")),
    );

  const { ok, failures } = await run();
  assert.deepEqual([ok, failures.length, ledger.debits], [1, 6, 1]);
  const patterns = [/at least 11 rows/, /NaN/, /missing/, /ffmpeg says/, /no frame at/, /parquet/];
  for (const [i, { error }] of failures.toSorted((a, b) => a.rowId < b.rowId ? -1 : 1).entries()) {
    assert.ok(error instanceof InputValidationError);
    assert.match(error.message, patterns[i]);
  }
  folder.write(good);
  const again = await run();
  assert.deepEqual([again.ok, again.reused, again.failed, ledger.debits], [5, 1, 1, 6]);
});

test("without ffmpeg a dataset can be priced, and a run is refused before any charge", async () => {
  using folder = tempFolder(datasetFiles());
  const { client, ledger } = gr1Rig();
  const source = () => framesFromLeRobot(folder.path("in"), GR1);
  const variants = () => augment(source(), { robot: "gr1", variants: 2 });
  const { FFMPEG_PATH } = process.env;
  process.env.FFMPEG_PATH = folder.path("no-ffmpeg");
  try {
    assert.equal((await client.estimateCost(variants())).rows, 6);
    for (
      const run of [
        () => client.predictMany(variants(), collector()),
        () => source().pipeThrough(client.predictMany()).pipeTo(collector()),
      ]
    ) await rejection(run(), InputValidationError, /Install ffmpeg/);
  } finally {
    process.env.FFMPEG_PATH = FFMPEG_PATH;
  }
  assert.equal(ledger.debits, 0);
});
