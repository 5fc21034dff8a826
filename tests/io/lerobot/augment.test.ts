import assert from "node:assert/strict";
import { test } from "node:test";
import { augment } from "../../../io/lerobot.ts";
import { ConflictError, createSource, decodeNpy, InputValidationError } from "../../../mod.ts";
import { sha256 } from "../../../src/base/bytes.ts";
import { gr1Rig } from "../../support/lerobot.ts";
import { collect, collector, ids, npy, rejection, row, streamOf } from "../../support/rig.ts";
import { openSite } from "../../support/stores.ts";

const wide = (index, steps = 4) => row(index, { actionsBytes: npy(index, steps, 384) });
const GR1 = { robot: "gr1", variants: 2 };

async function noiseOf(original, options) {
  const [variant] = await collect(augment([original], { variants: 1, ...options }));
  const before = decodeNpy(original.actionsBytes).data;
  return decodeNpy(variant.actionsBytes).data.map((value, i) => value - before[i]);
}

test("augment touches only the robot's own columns, and not the state in row 0", async () => {
  const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);
  const own = {
    gr1: range(0, 29),
    g1: range(58, 101),
    yam: [...range(101, 113), ...range(117, 129), ...range(133, 147)],
    agibot: range(147, 169),
  };
  for (const [robot, columns] of Object.entries(own)) {
    const noise = await noiseOf(wide(0), { robot });
    const touched = (step) => range(0, 384).filter((column) => noise[step * 384 + column] !== 0);
    assert.deepEqual(touched(0), robot === "gr1" ? [] : columns);
    for (const step of [1, 2, 3]) assert.deepEqual(touched(step), columns);
  }
});

test("augment adds noise of the size asked for", async () => {
  const noise = (await noiseOf(wide(0, 96), { robot: "g1", noise: 0.5 })).filter(Boolean);
  const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
  assert.ok(Math.abs(mean(noise)) < 0.03);
  assert.ok(Math.abs(Math.sqrt(mean(noise.map((value) => value ** 2))) - 0.5) < 0.02);
});

test("augment gives the same bytes on every runtime and in every release", async () => {
  const [, second] = await collect(augment([wide(0)], { ...GR1, seed: 7 }));
  assert.equal(
    await sha256(second.actionsBytes),
    "399b00010600014c9ae5a60de6cbc656a9e424ac12aaa6917091931a5595c5f8",
  );
});

test("augment's noise depends on the seed, the id and the variant, and on nothing else", async () => {
  const digests = async (source, options) =>
    await Promise.all(
      (await collect(augment(source, { ...GR1, ...options }))).map((r) => sha256(r.actionsBytes)),
    );
  const twins = [wide(0), { ...wide(0), rowId: "twin" }];
  const listed = await digests(twins);
  assert.equal(new Set([...listed, ...await digests(twins, { seed: 1 })]).size, 8);
  assert.deepEqual(await digests(streamOf(twins)), listed);
  assert.deepEqual((await digests([twins[1]], { variants: 3 })).slice(0, 2), listed.slice(2));
});

test("augment is priced exactly and resumes, reading each row at most once", async () => {
  await using site = await openSite();
  const { client, ledger } = gr1Rig();
  let reads = 0;
  const source = () =>
    createSource(() =>
      Promise.resolve([4, 8].map((steps, index) => ({
        rowId: row(index).rowId,
        version: "1",
        read: () => (reads++, Promise.resolve({ ...wide(index, steps), metadata: { task: "a" } })),
        actionsShape: () => Promise.resolve([steps, 384]),
      })))
    );
  const run = (options) =>
    client.predictMany(augment(source(), { ...GR1, ...options }), site.sink("out"));

  const estimate = await client.estimateCost(augment(source(), GR1));
  assert.deepEqual([estimate.rows, estimate.totalFrames, reads], [4, 28, 0]);
  assert.equal((await run()).costUsd, estimate.totalUsd);
  assert.deepEqual([(await run()).reused, reads], [4, 2]);

  const more = await run({ variants: 3 });
  assert.deepEqual([more.ok, more.reused, ledger.debits], [2, 4, 6]);
  const saved = (await site.table()).find(({ row_id }) => row_id === "ep_0001_aug2");
  assert.deepEqual([saved.original_row_id, saved.variant, saved.task], ["ep_0001", 2n, "a"]);

  const louder = await run({ noise: 0.5 });
  assert.deepEqual([louder.failed, ledger.debits], [4, 6]);
  assert.ok(louder.failures.every(({ error }) => error instanceof ConflictError));
});

test("augment fails the variants of a bad row alone, on a plain stream too", async () => {
  const { client, ledger } = gr1Rig();
  const rows = [row(0), { ...wide(1), error: new Error("torn") }, wide(2)];
  const source = augment(Object.assign(streamOf(rows), { rowsHint: 3 }), GR1);
  assert.equal((await client.estimateCost(source)).rows, 6);
  const sink = collector();
  const { failures } = await client.predictMany(source, sink, { ordered: true });
  assert.deepEqual(ids(sink.records), ["ep_0002_aug0", "ep_0002_aug1"]);
  assert.equal(ledger.debits, 2);
  const messageOf = (id) => failures.find(({ rowId }) => rowId === id).error.message;
  assert.match(messageOf("ep_0000_aug1"), /expected the shape \(T, 384\)/);
  assert.match(messageOf("ep_0001_aug0"), /torn/);
});

test("augment buys nothing for another robot's model, in either form", async () => {
  const { client, ledger } = gr1Rig();
  const options = { robot: "g1", variants: 1 };
  const run = client.predictMany(augment([wide(0)], options), collector());
  await rejection(run, InputValidationError, /"g1" actions .* a model of "gr1"/);
  const transform = client.predictMany({ onError: "halt" });
  const pipe = augment(streamOf([wide(0)]), options).pipeThrough(transform).pipeTo(collector());
  await rejection(pipe, InputValidationError, /a model of "gr1"/);
  assert.equal(ledger.debits, 0);
});

test("augment passes a cancel on to a source that is stuck", async () => {
  let cancelled;
  const reason = new Promise((resolve) => cancelled = resolve);
  const stuck = new ReadableStream({ start: (c) => c.enqueue(wide(0)), cancel: cancelled });
  const reader = augment(stuck, { robot: "gr1", variants: 1 }).getReader();
  await reader.read();
  const waiting = reader.read();
  await reader.cancel("enough");
  assert.equal(await reason, "enough");
  assert.equal((await waiting).done, true);
});

test("augment refuses bad options", () => {
  for (const bad of [{ variants: 0 }, { variants: undefined }, { noise: Infinity }, { sigma: 1 }]) {
    assert.throws(() => augment([], { ...GR1, ...bad }), InputValidationError);
  }
});
