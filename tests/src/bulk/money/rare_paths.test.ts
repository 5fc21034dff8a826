// Rare events that decide what is paid or kept, each judged by the emulator's ledger.
import assert from "node:assert/strict";
import { test } from "node:test";
import { rolloutsToR2 } from "../../../../io/r2.ts";
import { ConflictError, ServerError, SpendCapError, StorageError } from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import { memoryBucket } from "../../../support/memory_bucket.ts";
import {
  collect,
  collector,
  npy,
  png,
  PRICE_MILS,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  usd,
} from "../../../support/rig.ts";

const QUIET = { progress: false, onWarning() {} };
const NO_KEYS = { idempotency: false };

/** A rig whose client sees each reply as `edit(reply, url)` returns it. */
function editingRig(options, edit) {
  const made = rig(options, {
    fetch: async (url, init) => await edit(await made.emulator.fetch(url, init), url),
  });
  return made;
}

/** A bucket that fails the writes for which `fails(key)` is true. */
const bucketFailing = (fails) =>
  memoryBucket((verb, key, call) => {
    if (verb === "put" && fails(key)) throw new Error("Access denied (10003)");
    return call();
  });

const recordsOf = (episodes, options) =>
  collect(streamOf(episodes).pipeThrough(rig().client.predictMany({ ordered: true, ...options })));

testInBothForms("a charge above the listed price is what later rows reserve", async (run) => {
  const { client, ledger } = editingRig({}, async (reply, url) => {
    if (!url.endsWith("/v1/models")) return reply;
    return new Response((await reply.text()).replaceAll("0.0005", "0.0001"), reply);
  });
  const options = { ...QUIET, concurrency: 1, maxCostUsd: usd(2.5) };
  await rejection(run(client, rows(9), collector(), options), SpendCapError);
  assert.equal(ledger.spentMils, 2 * PRICE_MILS);
});

testInBothForms("a cap is refused if the price list cannot be read", async (run) => {
  const { client, ledger } = editingRig({}, async (reply, url) => {
    if (url.endsWith("/v1/specs")) return new Response(null, { status: 404 });
    return new Response((await reply.text()).replaceAll("0.0005", "0"), reply);
  });
  await rejection(run(client, rows(1), collector(), { maxCostUsd: 1 }), Error, /names no price/);
  assert.equal(ledger.debits, 0);
});

testInBothForms("the first budget counts a paid row that has only a receipt", async (run) => {
  let isBroken = true;
  const bucket = bucketFailing((key) => isBroken && key.includes("videos/ep_"));
  const { client, ledger } = rig(NO_KEYS);
  const once = { ...QUIET, outageWaitMs: 0 };
  await rejection(run(client, rows(1), rolloutsToR2(bucket), once), StorageError);
  isBroken = false;
  const options = { ...QUIET, budgetUsd: usd(2) };
  await rejection(run(client, rows(4), rolloutsToR2(bucket), options), SpendCapError);
  assert.deepEqual([ledger.debits, bucket.keys("videos/").length], [2, 2]);
});

testInBothForms("the first budget counts a replaced row once, from the journal", async (run) => {
  let isBroken = false;
  const bucket = bucketFailing((key) => isBroken && key === "metadata.parquet");
  const { client } = rig(NO_KEYS);
  await run(client, rows(1), rolloutsToR2(bucket), QUIET);
  isBroken = true;
  const longer = [row(0, { actionsBytes: npy(0, 14) })];
  const replace = { ...QUIET, seed: 1, overwrite: true, outageWaitMs: 0 };
  await rejection(run(client, longer, rolloutsToR2(bucket), replace), StorageError);
  isBroken = false;
  const { budget } = await run(client, longer, rolloutsToR2(bucket), {
    ...QUIET,
    seed: 1,
    budgetUsd: 1,
  });
  assert.equal(budget.spentUsd, usd(3));
});

testInBothForms("of two runs that race for one row, the loser's video is kept", async (run) => {
  const [winner] = await recordsOf(rows(1), { seed: 1 });
  let hasRaced = false;
  const bucket = memoryBucket(async (verb, key, call) => {
    if (verb === "put" && key === "videos/ep_0000.mp4" && !hasRaced) {
      hasRaced = true;
      await streamOf([winner]).pipeTo(rolloutsToR2(bucket, { lease: false }));
    }
    return call();
  });
  const { failures } = await run(rig().client, rows(1), rolloutsToR2(bucket), QUIET);
  assert.ok(failures[0].error instanceof ConflictError);
  assert.deepEqual(bucket.objects.get("videos/ep_0000.mp4").bytes, winner.mp4Bytes);
  assert.equal(bucket.keys(".dream/conflicts/").length, 1);
});

test("the same video with another digest is no conflict, and other videos all are", async () => {
  const bucket = memoryBucket();
  const save = (records) => streamOf(records).pipeTo(rolloutsToR2(bucket));
  const records = await recordsOf(rows(2));
  await save(records);
  await save([{ ...records[0], metadata: { input_digest: "other" } }]);
  assert.deepEqual(bucket.keys(".dream/conflicts/"), []);
  await rejection(save(await recordsOf(rows(2), { seed: 1 })), ConflictError, /1 other row/);
  assert.equal(bucket.keys(".dream/conflicts/").length, 2);
});

test("a sink that fails one save keeps the videos before it, and writes their table", async () => {
  const bucket = bucketFailing((key) => key === "videos/ep_0002.mp4");
  const records = await recordsOf(rows(12));
  await rejection(streamOf(records).pipeTo(rolloutsToR2(bucket)), StorageError, /ep_0002/);
  const { reused } = await rig().client.estimateCost(rows(2), { resume: rolloutsToR2(bucket) });
  assert.deepEqual([reused, bucket.keys("metadata.parquet").length], [2, 1]);
});

test("a conflict behind a stage fails the pipe, and keeps both videos", async () => {
  const bucket = memoryBucket();
  const { client } = rig();
  await client.predictMany(rows(1), rolloutsToR2(bucket), QUIET);
  const pipe = streamOf(rows(2)).pipeThrough(client.predictMany({ ...QUIET, seed: 1 }))
    .pipeThrough(new TransformStream()).pipeTo(rolloutsToR2(bucket));
  await rejection(pipe, ConflictError);
  assert.deepEqual([bucket.keys("videos/").length, bucket.keys(".dream/conflicts/").length], [
    2,
    1,
  ]);
});

testInBothForms("a batch whose archive is damaged is paid once more, row by row", async (run) => {
  const { client, ledger } = editingRig({}, async (reply, url) => {
    if (!url.endsWith("/batch")) return reply;
    const archive = new Uint8Array(await reply.arrayBuffer());
    return new Response(archive.fill(0xff, 124, 136), reply);
  });
  const variants = [0, 1].map((index) => row(index, { frameBytes: png() }));
  const { ok, costUsd } = await run(client, variants, collector(), { ...QUIET, batch: 2 });
  assert.deepEqual([ok, costUsd, ledger.spentMils], [2, usd(4), 4 * PRICE_MILS]);
});

testInBothForms("a reply that leads to no video is never counted as free", async (run) => {
  const edits = [
    () => new Response(null, { status: 303 }),
    async (reply) => Response.json({ ...await reply.json(), video_url: "file:///etc/hostname" }),
  ];
  for (const edit of edits) {
    const { client, ledger } = editingRig(
      {},
      (reply, url) => url.endsWith("/v1/rollouts") ? edit(reply) : reply,
    );
    const { failures, costUsd, unconfirmedUsd } = await run(client, rows(1), collector(), QUIET);
    assert.ok(failures[0].error instanceof ServerError);
    assert.deepEqual([costUsd + unconfirmedUsd, ledger.debits], [usd(1), 1]);
  }
});

testInBothForms("an old URL is tried again if the server cannot renew it", async (run) => {
  const faults = [{ route: "download", status: 403 }, { route: "envelope", status: 404 }];
  const { client, ledger } = rig({ ...NO_KEYS, faults });
  assert.deepEqual([(await run(client, rows(1), collector(), QUIET)).ok, ledger.debits], [1, 1]);
});

test("leaving a session's block refunds its advance, and a failure to do so is thrown", async () => {
  const { client, emulator, ledger } = rig();
  {
    await using _session = await client.sessions.create({ initialFrame: png() });
    assert.ok(ledger.spentMils > 0);
  }
  assert.equal(ledger.spentMils, 0);
  await client.sessions.create({ initialFrame: png() });
  emulator.inject({ route: "session", status: 503, times: Infinity });
  await rejection(client.close(), ServerError, /settle the session/);
});

testInBothForms("an expired URL that cannot be renewed is a lost video", async (run) => {
  const faults = [{ route: "envelope", status: 404 }];
  let isFirst = true;
  const { client, ledger } = editingRig({ faults }, async (reply, url) => {
    if (!url.endsWith("/v1/rollouts") || !isFirst) return reply;
    isFirst = false;
    const rollout = await reply.json();
    const video_url = rollout.video_url.replace("signature=", "signature=old");
    return Response.json({ ...rollout, video_url, video_url_expires_at: 1 });
  });
  const { ok, costUsd, warnings } = await run(client, rows(1), collector(), QUIET);
  assert.deepEqual([ok, costUsd, ledger.debits], [1, usd(2), 2]);
  assert.match(warnings.join(), /no longer has its paid video/);
});

testInBothForms("a row whose rollout and then video are gone is reported once", async (run) => {
  let isBroken = true;
  const bucket = bucketFailing((key) => isBroken && key.includes("videos/ep_"));
  const { client, emulator, ledger } = rig();
  const once = { ...QUIET, outageWaitMs: 0 };
  await rejection(run(client, rows(1), rolloutsToR2(bucket), once), StorageError);
  isBroken = false;
  emulator.loseVideos();
  emulator.inject({ route: "envelope", status: 404 });
  const { ok, warnings } = await run(client, rows(1), rolloutsToR2(bucket), QUIET);
  assert.deepEqual([ok, warnings.length, ledger.debits], [1, 1, 2]);
});

testInBothForms("a save that a stop interrupts is fetched for free by the rerun", async (run) => {
  const [bucket, stop] = [memoryBucket(), new AbortController()];
  const sink = rolloutsToR2(bucket);
  const { open } = sink;
  sink.open = async (options) => ({
    ...await open(options),
    save() {
      stop.abort();
      return Promise.reject(options.waitSignal.reason);
    },
  });
  const { client, ledger } = rig(NO_KEYS);
  const { failed, warnings } = await run(client, rows(1), sink, {
    ...QUIET,
    stopSignal: stop.signal,
  });
  assert.match(warnings.join(), /has their receipts/);
  const { ok } = await run(client, rows(1), rolloutsToR2(bucket), QUIET);
  assert.deepEqual([failed, ok, ledger.debits], [0, 1, 1]);
});

test("runs that share a sink keep its lease until the last of them ends", async () => {
  const bucket = memoryBucket();
  const sink = rolloutsToR2(bucket);
  const [first, second] = [await sink.open({ buying: true }), await sink.open({ buying: true })];
  const { client, ledger } = rig();
  const runOther = () => client.predictMany(rows(1), rolloutsToR2(bucket), QUIET);
  await first.close();
  assert.deepEqual([(await runOther()).stoppedBy, ledger.debits], ["lease", 0]);
  await second.close();
  assert.equal((await runOther()).ok, 1);
});
