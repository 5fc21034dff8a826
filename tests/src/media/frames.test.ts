// Frames as cameras and training code leave them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { zipSync } from "fflate/browser";
import encodeJpeg from "jpeg-js/lib/encoder.js";
import { createSource, decodeImage, encodePng, InputValidationError } from "../../../mod.ts";
import { join, npyFile } from "../../support/files.ts";
import { collector, npy, pixels, rejection, rig, row, text } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";
import { openSite } from "../../support/stores.ts";

const shape = [12, 16, 3];
const mapPixels = (convert, Type = Float32Array) => ({
  shape,
  data: Type.from(pixels().data, convert),
});
const imageNet = (value, i) =>
  (value / 255 - [0.485, 0.456, 0.406][i % 3]) / [0.229, 0.224, 0.225][i % 3];

test("normalised: a frame after ImageNet normalisation is refused unpaid", async () => {
  await using site = await openSite();
  const frame = npyFile({ shape }, mapPixels(imageNet).data);
  await site.write({ "in/a.npz": zipSync({ "start_frame.npy": frame, "actions.npy": npy() }) });
  const { client, ledger } = rig();
  const { failures } = await client.predictMany(site.source("in"), collector());
  assert.match(failures[0].error.message, /received -2\.1\d* to 2\.5\d*\. Undo any normalisation/);
  assert.equal(ledger.debits, 0);
});

test("a normalised frame that version 0.1.0 paid for is not taken as saved", async () => {
  await using site = await openSite();
  const frame = npyFile({ shape }, mapPixels(imageNet).data);
  await site.write({ "in/a.npz": zipSync({ "start_frame.npy": frame, "actions.npy": npy() }) });
  const { client, ledger } = rig();
  // That version gave the row the version of its file.
  const { version } = await site.store.get("in/a.npz");
  const listed = { rowId: "a", version, read: () => Promise.resolve(row(0, { rowId: "a" })) };
  await client.predictMany(createSource(() => Promise.resolve([listed])), site.sink("out"));
  const { failed, reused } = await client.predictMany(site.source("in"), site.sink("out"));
  assert.deepEqual([failed, reused, ledger.debits], [1, 0, 1]);
});

test("other ways to normalise a frame are refused too", async () => {
  const frames = {
    "ImageNet, of a bright scene": mapPixels((value, i) => imageNet(150 + value / 3, i)),
    "z-scores, with one highlight": mapPixels((value, i) => i === 0 ? 25 : (value - 125) / 72),
    "the mean subtracted": mapPixels((value) => (value - 125) / 3),
    "the mean subtracted, as integers": mapPixels((value) => (value - 125) / 3, Int16Array),
    "-1 to 1, of a dull scene": mapPixels((value) => (value - 125) / 600),
    "divided by 255 twice": mapPixels((value) => value / 255 / 255),
  };
  for (const [name, frame] of Object.entries(frames)) {
    await assert.rejects(encodePng(frame), /Undo any normalisation/, name);
  }
});

test("dark frames, and the overshoot of resizing, are not taken for normalisation", async () => {
  const cases = [
    [() => 0, 0],
    [(value) => value % 4, 3],
    [(value) => value % 4 / 255, 3],
    [(value) => value / 2550, 25],
    [(value) => value / 10, 25],
    [(value) => value * 1.2 - 20, 255],
    [(value) => value / 220 - 0.1, 255],
  ];
  for (const [convert, brightest] of cases) {
    const { data } = await decodeImage(await encodePng(mapPixels(convert)));
    assert.equal(Math.max(...data), brightest, String(convert));
  }
});

// The encoder needs Node's `Buffer`.
test("webcam: a JPEG with no Huffman tables is cropped", { skip: onWorkers }, async () => {
  const noise = (_, i) => Math.imul(i * i, 2654435761) >>> 24;
  const picture = { width: 64, height: 32, data: Uint8Array.from({ length: 64 * 32 * 4 }, noise) };
  const whole = Uint8Array.from(encodeJpeg(picture, 90).data);
  const start = whole.findIndex((byte, i) => byte === 0xff && whole[i + 1] === 0xc4);
  const end = start + 2 + whole[start + 2] * 256 + whole[start + 3];
  const frameBytes = join(whole.subarray(0, start), whole.subarray(end));
  assert.deepEqual(await decodeImage(frameBytes), await decodeImage(whole));
  const run = rig().client.predictMany([row(0, { frameBytes })], collector(), { fit: "crop" });
  assert.equal((await run).ok, 1);
});

test("an image in another format is refused with the line of Python that converts it", async () => {
  for (const [start, extension] of [["RIFF\0\0\0\0WEBPVP8 ", "webp"], ["II*\0", "tif"]]) {
    const pattern = new RegExp(`import pathlib, PIL\\.Image; .*"\\*\\.${extension}`);
    await rejection(decodeImage(text(start)), InputValidationError, pattern);
  }
});
