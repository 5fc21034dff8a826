import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { examples, InputValidationError, StorageError } from "../../../mod.ts";
import { tempFolder } from "../../support/host.ts";
import { collect, npy, png, rejection, rig } from "../../support/rig.ts";

test("inputs come from paths and file URLs, and save makes its folder", async () => {
  using folder = tempFolder({ "a b.png": png(), "a.npy": npy() });
  const model = await rig().client.models.active();
  const rollout = await model.predict({
    startFrame: pathToFileURL(folder.path("a b.png")),
    actions: folder.path("a.npy"),
  });
  const path = await rollout.save(folder.path("new/video.mp4"));
  assert.deepEqual(new Uint8Array(readFileSync(path)), await rollout.bytes());
  assert.deepEqual(readdirSync(folder.path("new")), ["video.mp4"]);
  await rejection(rollout.save(folder.path("a.npy/video.mp4")), StorageError);
  await rejection(
    model.predict({ startFrame: folder.path("none.png"), actions: npy() }),
    InputValidationError,
    /none\.png/,
  );
});

test("video() gives T + 1 frames, which start at the frame and move with the actions", async () => {
  const { startFrame } = examples.dreamdojoGrasp();
  const model = await rig({ model: {} }).client.models.active();
  const rightwards = Array.from({ length: 12 }, () => [1 / 12, ...Array(383).fill(0)]);
  const frames = await collect((await model.predict({ startFrame, actions: rightwards })).video());
  assert.deepEqual([frames.length, frames[0].width, frames[0].height], [13, 640, 480]);

  const difference = (frame, shift) => {
    let sum = 0;
    for (let i = 0; i < frame.data.length - shift * 3; i++) {
      sum += Math.abs(frame.data[i + shift * 3] - startFrame.data[i]);
    }
    return sum / frame.data.length;
  };
  assert.ok(
    difference(frames[0], 0) < 2.5 && difference(frames[12], 24) < 2.5 &&
      difference(frames[12], 0) > 3,
  );
});

test("video() can be left early, and says so when there is no ffmpeg", async () => {
  const rollout = await (await rig().client.models.active()).predict({
    startFrame: png(),
    actions: npy(),
  });
  for await (const frame of rollout.video()) {
    assert.equal(frame.data.length, 16 * 12 * 3);
    break;
  }
  const { FFMPEG_PATH } = process.env;
  process.env.FFMPEG_PATH = "/no/such/ffmpeg";
  await rejection(
    collect(rollout.video()),
    InputValidationError,
    /Install ffmpeg, or set FFMPEG_PATH/,
  )
    .finally(() => process.env.FFMPEG_PATH = FFMPEG_PATH);
});
