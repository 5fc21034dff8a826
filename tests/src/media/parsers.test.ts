import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { zipSync } from "fflate/browser";
import { decodeImage, decodeNpy, DreamError, encodeNpy, encodePng } from "../../../mod.ts";
import { inspectMp4 } from "../../../src/media/mp4.ts";
import { readNpz } from "../../../src/media/npz.ts";
import { jpeg, npyFile } from "../../support/files.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { npy, png, rejection, rig } from "../../support/rig.ts";

/** A valid file with some bytes changed, and perhaps cut short. */
function damaged(...originals) {
  const edit = fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x39, 0x7f, 0xff)));
  return fc.tuple(
    fc.constantFrom(...originals),
    fc.array(edit, { maxLength: 4 }),
    fc.option(fc.nat(), { freq: 2 }),
  ).map(([original, edits, cut]) => {
    const bytes = original.slice(0, cut === null ? undefined : cut % original.length + 1);
    for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
    return bytes;
  });
}

function fuzz(name, parse, files) {
  test(`${name} returns a value or throws a DreamError, whatever the damage`, async () => {
    await fc.assert(
      fc.asyncProperty(damaged(...files), async (bytes) => {
        try {
          await parse(bytes);
        } catch (error) {
          assert.ok(error instanceof DreamError, error.stack);
        }
      }),
      fuzzing(400),
    );
  });
}

fuzz("decodeNpy", (bytes) => assert.ok(decodeNpy(bytes).data.length <= bytes.length), [
  npy(),
  npyFile({ descr: ">i2", shape: [2, 3, 2], fortran: true, version: 2 }, new Int16Array(12)),
  npyFile({ descr: "<f16", shape: [2] }, new Uint8Array(32)),
]);
fuzz("decodeImage", decodeImage, [png(), jpeg(6)]);
fuzz(
  "readNpz",
  (bytes) => readNpz(bytes, ["a"]),
  [0, 6].map((level) => zipSync({ "a.npy": npy() }, { level, mtime: "2020-01-01" })),
);

test("a truncated mp4 is never taken as whole, and no damage makes its reader throw", async () => {
  const { mp4Bytes } = await rig().client.predict({ frameBytes: png(), actionsBytes: npy() });
  assert.deepEqual(inspectMp4(mp4Bytes), { frameCount: 5, resolution: [12, 16], emulated: true });
  for (let length = 0; length < mp4Bytes.length; length++) {
    assert.equal(inspectMp4(mp4Bytes.subarray(0, length)), undefined);
  }
  fc.assert(
    fc.property(
      damaged(mp4Bytes),
      (bytes) => !((inspectMp4(bytes)?.frameCount ?? 0) > bytes.length),
    ),
    fuzzing(1000),
  );
});

test("arrays come back from .npy as they went in", () => {
  const array = fc.array(fc.nat(4), { maxLength: 4 }).chain((shape) => {
    const length = shape.reduce((a, b) => a * b, 1);
    return fc.record({
      shape: fc.constant(shape),
      data: fc.float32Array({ minLength: length, maxLength: length }),
    });
  });
  fc.assert(
    fc.property(
      array,
      ({ data, shape }) => assert.deepEqual(decodeNpy(encodeNpy({ data, shape })), { data, shape }),
    ),
    fuzzing(100),
  );
});

test("pixels come back from PNG as they went in", async () => {
  const frame = fc.tuple(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 9 })).chain(
    ([width, height]) => {
      const length = width * height * 3;
      return fc.uint8Array({ minLength: length, maxLength: length }).map((data) => ({
        width,
        height,
        data,
      }));
    },
  );
  await fc.assert(
    fc.asyncProperty(
      frame,
      async (pixels) => assert.deepEqual(await decodeImage(await encodePng(pixels)), pixels),
    ),
    fuzzing(100),
  );
});

test("an archive that says it is huge is refused before it is expanded", async () => {
  const archive = zipSync({ "a.npy": npy() });
  new DataView(archive.buffer).setUint32(22, 2 ** 31, true);
  await rejection(readNpz(archive, ["a"]), DreamError, /limit of 128 MiB/);
});
