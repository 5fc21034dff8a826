// Every valid way to save an input makes the same request. A bad input fails only its own row, and
// costs nothing.
import assert from "node:assert/strict";
import { test } from "node:test";
import { zlibSync } from "fflate/browser";
import { decodeImage, InputValidationError } from "../../../mod.ts";
import { join, jpeg, npyFile } from "../../support/files.ts";
import { collector, npy, png, rig, row, text } from "../../support/rig.ts";

/** Runs one row, and resolves to the files that reached the engine. */
async function sent(changes, options) {
  const { emulator } = rig();
  let form;
  const fetch = (url, init) => (form ??= init.body, emulator.fetch(url, init));
  const { failures } = await rig({}, { fetch }).client.predictMany(
    [row(0, changes)],
    collector(),
    options,
  );
  assert.equal(failures[0]?.error.message, undefined);
  const part = async (name) => new Uint8Array(await form.get(name).arrayBuffer());
  return { frame: await part("start_frame"), actions: await part("actions") };
}

async function assertFailsAlone(changes, pattern, options) {
  const { client, ledger } = rig();
  const { ok, failures: [failure] } = await client.predictMany(
    [row(0, changes), row(1)],
    collector(),
    options,
  );
  assert.ok(failure?.error instanceof InputValidationError, `${pattern} did not fail`);
  assert.match(failure.error.message, /^Row "ep_0000": /);
  assert.match(failure.error.message, pattern);
  assert.deepEqual([ok, ledger.debits], [1, 1]);
}

const shape = [4, 4];
const values = Array.from({ length: 16 }, (_, i) => i / 1024);
const floats = Float32Array.from(values);

test("every way to save the same actions gives the same request", async () => {
  const swapped = new Uint8Array(Float64Array.from(values).buffer).map((_, i, bytes) =>
    bytes[i ^ 7]
  );
  for (
    const actionsBytes of [
      npyFile({ descr: "<f8", shape }, Float64Array.from(values)),
      npyFile({ descr: ">f8", shape }, swapped),
      npyFile({ shape, fortran: true }, floats.map((_, i) => floats[i % 4 * 4 + (i >> 2)])),
      npyFile({ shape, version: 2, padding: 70_000 }, floats),
      npyFile({ shape: [1, 4, 4], version: 3 }, floats),
      join([0], npy()).subarray(1),
      join(npy(), [1, 2, 3]),
    ]
  ) assert.deepEqual((await sent({ actionsBytes })).actions, npy());
});

test("bad actions fail only their row, and the error says how to fix them", async () => {
  for (
    const [actionsBytes, pattern] of [
      [npy().subarray(0, 150), /cut short.*Copy or save it again/],
      [npy().subarray(0, 50), /cut short in its header/],
      [npyFile({ descr: "|O", shape }, text("cos\nsystem")), /pickled.*float32/],
      [Uint8Array.of(0x80, 4, 0x95), /a Python pickle.*numpy\.save/],
      [npyFile({ descr: "<c8", shape }, new Float32Array(32)), /"<c8"/],
      [npyFile({ shape }, floats.map((v, i) => i === 6 ? NaN : v)), /NaN at row 1, column 2/],
      [npyFile({ descr: "<f8", shape }, new Float64Array(16).fill(1e300)), /Infinity/],
      [npy(0, 2, 44), /\(T, 4\), received \(2, 44\)\. Raw joint values/],
      [npy(0, 49), /Cut them to 48 rows, or pad them to 50/],
      [npy(0, 0), /received 0/],
      [npyFile({ shape: [2, 2, 4] }, floats), /predictBatch/],
      [npyFile({ shape: [2 ** 40, 4] }, floats), /over the limit of 64 MiB/],
      [npyFile({ shape, version: 2, padding: 300_000 }, floats), /over the limit of 256 KiB/],
      [png(), /received a PNG image/],
    ]
  ) await assertFailsAlone({ actionsBytes }, pattern);
});

test("a whole PNG or JPEG passes through untouched, with any bytes after its end", async () => {
  for (
    const frameBytes of [
      png(),
      jpeg(),
      jpeg(1),
      join(png(), text("tail")),
      join(jpeg(), [0, 0xff, 0xd8]),
    ]
  ) {
    assert.deepEqual((await sent({ frameBytes })).frame, frameBytes);
  }
});

test("a bad frame fails only its row, and the error says what the file is", async () => {
  const huge = png().slice();
  huge.set([0, 1, 0, 0, 0, 1, 0, 0], 16);
  for (
    const [frameBytes, pattern] of [
      [png(0, 20, 10), /16 x 12 pixels, received 20 x 10.*fit: "crop"/],
      [jpeg(6), /received 12 x 16/],
      [png().subarray(0, 60), /PNG file is cut short/],
      [jpeg().subarray(0, -2), /JPEG file is cut short/],
      [text("version https://git-lfs.github.com/spec/v1\n"), /Git LFS pointer.*git lfs pull/],
      [text("RIFF\0\0\0\0WEBPVP8 "), /WebP/],
      [text("<!doctype html>"), /text that starts "<!doctype html>"/],
      [new Uint8Array(), /an empty file/],
      [huge, /limit of 50 million, received 65536 x 65536/],
    ]
  ) await assertFailsAlone({ frameBytes }, pattern);
});

test("a rotated JPEG is sent upright", async () => {
  const corners = async (frameBytes) => {
    const { data } = await decodeImage((await sent({ frameBytes }, { fit: "crop" })).frame);
    return [0, 15, 11 * 16, 12 * 16 - 1].map((pixel) => data[pixel * 3] > 128 ? "white" : "black")
      .join();
  };
  assert.equal(await corners(jpeg(3)), "black,white,black,white");
  assert.equal(await corners(jpeg(6)), "white,white,black,black");
  assert.equal(await corners(jpeg(8)), "black,black,white,white");
});

test("a PNG with too few or far too many pixels in it is not decoded", async () => {
  for (const size of [10, 5_000_000]) {
    const pixels = zlibSync(new Uint8Array(size));
    const length = new Uint8Array(Uint32Array.of(pixels.length).buffer).reverse();
    const frameBytes = join(png(0, 8, 8).subarray(0, 33), length, text("IDAT"), pixels, [
      0,
      0,
      0,
      0,
    ], png().subarray(-12));
    await assertFailsAlone({ frameBytes }, /damaged/, { fit: "crop" });
  }
});
