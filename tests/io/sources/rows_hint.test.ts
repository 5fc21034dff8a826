import assert from "node:assert/strict";
import { test } from "node:test";
import { augment } from "../../../io/lerobot.ts";
import { createSource, InputValidationError } from "../../../mod.ts";
import { asListed } from "../../../src/rows/source.ts";
import { largeJob, numbered } from "../../support/large_job.ts";
import { collector, rig, rows, streamOf } from "../../support/rig.ts";
import { openSite } from "../../support/stores.ts";

/** A source whose count is known only when its last page has been listed. */
const inPages = (count) =>
  createSource({
    async *listPages() {
      for (const row of rows(count)) yield [asListed(row)];
    },
  });

async function totalsOf(source, options) {
  const totals = [];
  const onProgress = ({ total }) => totals.push(total);
  const stage = rig().client.predictMany({ concurrency: 1, onProgress, ...options });
  await source.pipeThrough(stage).pipeTo(collector());
  return totals;
}

test("rowsHint is the count of the last whole listing, unless it was set", async () => {
  await using site = await openSite();
  await site.writeRows(rows(3));
  const source = site.source("in");
  assert.equal(source.rowsHint, undefined);
  await rig().client.estimateCost(source);
  assert.equal(source.rowsHint, 3);
  await site.writeRows(rows(5));
  await source.list();
  assert.equal(source.rowsHint, 5);

  source.rowsHint = 40;
  assert.deepEqual([(await rig().client.estimateCost(source)).rows, source.rowsHint], [5, 40]);
  source.rowsHint = undefined;
  assert.equal(source.rowsHint, 5);
});

test("a listing that is left early sets no rowsHint", async () => {
  const source = inPages(4);
  for await (const _ of source.listPages()) break;
  assert.equal(source.rowsHint, undefined);
  await source.list();
  assert.equal(source.rowsHint, 4);
});

test("a rowsHint that is no count is refused by our sources, and stops no plain stream", async () => {
  const plain = (rowsHint) => Object.assign(streamOf(rows(1)), { rowsHint });
  const { client } = rig();
  for (const value of [-1, "many", NaN, Infinity]) {
    assert.throws(() => inPages(1).rowsHint = value, InputValidationError);
    assert.equal((await client.estimateCost(plain(value))).totalUsd, null);
    assert.equal((await client.predictMany(plain(value), collector())).ok, 1);
  }
  assert.equal((await client.estimateCost(plain(10 / 4))).rows, 3);
});

test("the progress shows rowsHint until the count is known, and never less than is done", async () => {
  const totals = await totalsOf(Object.assign(inPages(9), { rowsHint: 20 }));
  assert.deepEqual([totals[0], totals.at(-1)], [20, 9]);
  const shard = { index: 0, count: 2 };
  assert.equal((await totalsOf(Object.assign(inPages(30), { rowsHint: 60 }), { shard }))[0], 30);
  assert.ok((await totalsOf(Object.assign(inPages(9), { rowsHint: 1 }))).includes(3));
});

test("behind another stage, the progress takes rowsHint as an option", async () => {
  const passedOn = inPages(9).pipeThrough(new TransformStream());
  assert.equal((await totalsOf(passedOn, { rowsHint: 12 }))[0], 12);
});

test("the rowsHint of variants follows that of their originals", () => {
  for (const originals of [inPages(2), streamOf(rows(2))]) {
    const variants = augment(originals, { robot: "gr1", variants: 8 });
    assert.equal(variants.rowsHint, undefined);
    originals.rowsHint = 5;
    assert.equal(variants.rowsHint, 40);
    variants.rowsHint = 7;
    assert.deepEqual([originals.rowsHint, variants.rowsHint], [5, 7]);
  }
});

test("the rowsHint of variants counts every page of their originals", async () => {
  const job = largeJob();
  job.addPairs(numbered(5));
  for (const originals of [inPages(5), job.source()]) {
    const variants = augment(originals, { robot: "gr1", variants: 2 });
    assert.deepEqual([(await variants.list()).length, variants.rowsHint], [10, 10]);
  }
});
