// Frames and actions that would be paid for as something else than they are.
import assert from "node:assert/strict";
import { test } from "node:test";
import { encode } from "fast-png";
import { encodeNpy, encodePng } from "../../../mod.ts";
import { join } from "../../support/files.ts";
import { collector, npy, pixels, png, rig, row } from "../../support/rig.ts";

/** Runs one row, and resolves to its error's message, or to "bought". */
async function outcomeOf(changes) {
  const { client, ledger } = rig();
  const { failures } = await client.predictMany([row(0, changes)], collector());
  assert.equal(ledger.debits, 1 - failures.length);
  return failures[0]?.error.message ?? "bought";
}

function deepPng(convert, channels) {
  const data = Uint16Array.from({ length: 16 * 12 * channels }, (_, i) => convert(i * 7 % 251));
  return encode({ width: 16, height: 12, depth: 16, channels, data });
}

test("a 16-bit PNG that uses 12 bits or fewer is refused unpaid", async () => {
  for (const channels of [1, 3, 4]) {
    for (const factor of [1, 4, 16]) {
      const frameBytes = deepPng((value) => value * factor, channels);
      assert.match(await outcomeOf({ frameBytes }), /nearly black.*12-bit values by 16/);
    }
  }
});

test("a 16-bit PNG is bought if it is bright, black, or a dark 8-bit picture", async () => {
  for (const convert of [(v) => v * 200, () => 0, (v) => v % 9 * 257, (v) => v % 9 * 256]) {
    assert.equal(await outcomeOf({ frameBytes: deepPng(convert, 3) }), "bought");
  }
});

test("an array of 12-bit values is refused with the way to scale it", async () => {
  const data = Uint16Array.from(pixels().data, (value) => value * 16);
  await assert.rejects(encodePng({ data, shape: [12, 16, 3] }), /0 to 4000.*12-bit values by 16/);
});

test("a .npy file that several arrays were saved into is refused unpaid", async () => {
  for (const part of [npy(), encodeNpy({ data: [1, 2, 3, 4], shape: [4] })]) {
    const actionsBytes = join(part, part);
    assert.match(await outcomeOf({ actionsBytes }), /several arrays.*numpy.concatenate/);
  }
  assert.equal(await outcomeOf({ actionsBytes: join(npy(), [0, 0, 10]) }), "bought");
});

test("actions in chunks are refused with the way to join them", async () => {
  const actionsBytes = encodeNpy({ data: new Float32Array(32), shape: [2, 4, 4] });
  assert.match(await outcomeOf({ actionsBytes }), /chunks.*reshape\(-1, 4\)/);
});

test("a frame with the model's width and height swapped is said to be so", async () => {
  assert.match(await outcomeOf({ frameBytes: png(0, 12, 16) }), /axes may be swapped/);
  assert.doesNotMatch(await outcomeOf({ frameBytes: png(0, 12, 17) }), /swapped/);
});
