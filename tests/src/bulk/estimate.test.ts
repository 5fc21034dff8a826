import assert from "node:assert/strict";
import { test } from "node:test";
import { InputValidationError } from "../../../mod.ts";
import { collect, ids, npy, png, rejection, rig, row, rows, streamOf } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

testOnEveryStore(
  "estimateCost is exact for mixed lengths, and leaves the source whole",
  async (site) => {
    await site.writeRows([2, 4, 10].map((steps, i) => row(i, { actionsBytes: npy(i, steps) })));
    const { client, ledger } = rig();
    const source = site.source("in");
    const estimate = await client.estimateCost(source);
    assert.deepEqual([estimate.rows, estimate.totalFrames, estimate.totalUsd, ledger.debits], [
      3,
      19,
      0.0095,
      0,
    ]);
    assert.equal((await collect(source.pipeThrough(client.predictMany()))).length, 3);
    assert.equal(ledger.spentMils, 95);
  },
);

test("16 rows of the real model come to 784 frames and $0.3920", async () => {
  await using site = await openSite();
  await site.writeRows(rows(16).map((each) => ({ ...each, actionsBytes: npy(0, 48, 384) })));
  assert.deepEqual(await rig({ model: {} }).client.estimateCost(site.source("in")), {
    rows: 16,
    framesPerRow: 49,
    totalFrames: 784,
    totalUsd: 0.392,
    spec: "dreamdojo-2b-gr1",
    pricePerFrameUsd: 0.0005,
    priceAssumed: false,
    reused: 0,
    failures: [],
  });
});

test("a plain stream is priced from hints, and is not read", async () => {
  const { client } = rig();
  const source = streamOf(rows(2));
  const priced = async (options) => {
    const estimate = await client.estimateCost(source, options);
    return [estimate.rows, estimate.totalFrames, estimate.totalUsd];
  };
  assert.deepEqual(await priced({}), [null, null, null]);
  assert.deepEqual(await priced({ rowsHint: 16 }), [16, 784, 0.392]);
  source.rowsHint = 10;
  assert.deepEqual(await priced({ framesPerRow: 13, limit: 4 }), [4, 52, 0.026]);
  assert.equal((await collect(source)).length, 2);
  await rejection(client.estimateCost(source, { rowsHint: -1 }), InputValidationError);
});

test("with a destination only the remainder is priced, and nothing is written", async () => {
  await using site = await openSite();
  await site.writeRows(rows(6));
  const { client } = rig();
  const estimate = (options) =>
    client.estimateCost(site.source("in"), { resume: site.sink("out"), ...options });
  assert.deepEqual([(await estimate()).rows, await site.keys("out")], [6, []]);
  await client.predictMany(site.source("in"), site.sink("out"), { limit: 4 });
  const counts = async (options) => {
    const { rows, reused, failures } = await estimate(options);
    return [rows, reused, failures.length];
  };
  assert.deepEqual(await counts(), [2, 4, 0]);
  assert.deepEqual(await counts({ limit: 1 }), [1, 4, 0]);
  assert.deepEqual(await counts({ seed: 1 }), [2, 0, 4]);
  assert.deepEqual(await counts({ seed: 1, overwrite: true }), [6, 0, 0]);
});

test("check finds every row that would fail", async () => {
  await using site = await openSite();
  await site.writeRows([
    row(0),
    row(1, { actionsBytes: npy(0, 3) }),
    row(2, { frameBytes: png(0, 8, 8) }),
  ]);
  const failing = async (check) =>
    ids((await rig().client.estimateCost(site.source("in"), { check })).failures);
  assert.deepEqual([await failing(false), await failing(true)], [["ep_0001"], [
    "ep_0001",
    "ep_0002",
  ]]);
});

test("with no price from the server, the list price is assumed and flagged", async () => {
  const { client } = rig({ model: { pricePerFrameUsd: null } });
  const { totalUsd, priceAssumed } = await client.estimateCost(streamOf([]), { rowsHint: 1 });
  assert.deepEqual([totalUsd, priceAssumed], [0.0245, true]);
});
