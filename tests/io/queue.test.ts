// The rules of a queued job, with a queue whose messages the test delivers. Real Queues are in
// examples/cloudflare.workers.test.ts.
import assert from "node:assert/strict";
import { test } from "node:test";
import { queueJob } from "../../io/queue.ts";
import { InputValidationError, StorageError } from "../../mod.ts";
import {
  collector,
  ids,
  npy,
  png,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  usd,
} from "../support/rig.ts";
import { openSite } from "../support/stores.ts";

function handQueue() {
  const waiting = [];
  const queue = {
    waiting,
    sendBatch: (messages) =>
      Promise.resolve(
        waiting.push(
          ...JSON.parse(JSON.stringify(messages)).map((each) => ({ ...each, attempts: 1 })),
        ),
      ),
    take() {
      const messages = waiting.splice(0).map(({ body, attempts }) => ({
        body,
        attempts,
        ack() {},
        retry: (options) => waiting.push({ body, attempts: attempts + 1, ...options }),
      }));
      return { messages };
    },
  };
  return queue;
}

async function setUpJob(episodes, engine) {
  const site = await openSite();
  await site.writeRows(episodes);
  const [queue, deadLetters, warnings] = [handQueue(), handQueue(), []];
  const { client, ...rest } = rig({ idempotency: false, ...engine });
  const ends = { client, source: site.source("in"), sink: site.sink("out"), queue, deadLetters };
  const job = (options) =>
    queueJob({ ...ends, onWarning: (message) => warnings.push(message), ...options });
  return Object.assign(site, rest, {
    client,
    job,
    queue,
    deadLetters,
    warnings,
    consume: (options) => job(options).consume(queue.take()),
  });
}

test("a job queues keys within its backlog, buys a redelivered row once, and ends with a table", async () => {
  await using setup = await setUpJob(rows(5));
  const runCron = () => setup.job({ backlog: 3 }).enqueue();
  const { queued, waiting, reservedUsd } = await runCron();
  await runCron();
  assert.deepEqual([queued, waiting, reservedUsd, setup.queue.waiting.length], [3, 2, 0.0075, 3]);
  assert.ok(JSON.stringify(setup.queue.waiting[0]).length < 400);

  const copies = [...setup.queue.waiting];
  setup.queue.waiting.push(...copies);
  assert.equal((await setup.consume()).saved, 6);
  setup.queue.waiting.push(...copies);
  await runCron();
  await setup.consume();
  const live = await setup.job().progress();
  assert.deepEqual([live.saved, live.queued, live.done], [5, 0, false]);
  assert.deepEqual(await runCron(), {
    total: 5,
    saved: 5,
    queued: 0,
    failed: 0,
    waiting: 0,
    reservedUsd: 0.0125,
    costUsd: 0.0125,
    done: true,
  });
  await setup.assertHolds(ids(rows(5)));
  assert.equal(setup.ledger.debits, 5);
});

test("the cap covers the whole job, even if a row grows while it is queued", async () => {
  await using setup = await setUpJob(rows(5));
  const runCron = () => setup.job({ maxCostUsd: 0.008 }).enqueue();
  await runCron();
  await setup.writeRows([row(0, { actionsBytes: npy(0, 40) })]);
  assert.deepEqual(await setup.consume(), { saved: 2, retried: 0, postponed: 0, failed: 1 });
  const { queued, waiting, done } = await runCron();
  assert.deepEqual([queued, waiting, done, setup.ledger.spentMils], [1, 2, false, 50]);
  assert.match(setup.warnings.at(-1), /2 rows left to do: raise maxCostUsd/);
});

test("bad rows go to the dead-letter queue, and come back only when they change", async () => {
  const episodes = [
    row(0, { actionsBytes: npy(0, 3) }),
    row(1, { frameBytes: png(0, 8, 8) }),
    row(2),
  ];
  await using setup = await setUpJob(episodes, { faults: [{ status: 422 }] });
  await setup.job().enqueue();
  await setup.consume();
  assert.deepEqual(setup.deadLetters.waiting.map(({ body }) => [body.rowId, body.error.name]), [
    ["ep_0000", "InputValidationError"],
    ["ep_0001", "InputValidationError"],
    ["ep_0002", "ValidationError"],
  ]);
  const { failed, done } = await setup.job().enqueue();
  assert.deepEqual([failed, done, (await setup.failures()).length, setup.queue.waiting], [
    3,
    true,
    3,
    [],
  ]);

  await setup.writeRows(rows(2));
  assert.equal((await setup.job().enqueue()).queued, 2);
  assert.equal((await setup.job().enqueue({ retryFailed: true })).queued, 3);
  await setup.consume();
  assert.deepEqual([(await setup.job().enqueue()).saved, await setup.failures()], [3, []]);
});

test("a temporary error is retried after a growing delay; a 401 or 402 uses up no retry", async () => {
  await using setup = await setUpJob(rows(1), {
    faults: [{ status: 503, times: 6 }, { status: 402 }, { status: 401 }],
  });
  await setup.job().enqueue();
  const seen = [];
  while (setup.queue.waiting.length > 0) {
    await setup.consume();
    seen.push(...setup.queue.waiting.map(({ attempts, delaySeconds }) => [attempts, delaySeconds]));
  }
  assert.deepEqual(seen, [[2, 30], [3, 60], [1, 300], [1, 300]]);
  assert.deepEqual([setup.ledger.debits, setup.deadLetters.waiting], [1, []]);
});

test("rows whose messages were never sent, or were lost, are sent again without reserving more", async () => {
  await using setup = await setUpJob(rows(2));
  const queue = { sendBatch: () => Promise.reject(new Error("overloaded")) };
  await rejection(setup.job({ queue }).enqueue(), StorageError, /overloaded/);
  await setup.job().enqueue();
  assert.equal(setup.queue.take().messages.length, 2);
  const { reservedUsd } = await setup.job({ requeueAfterMs: 0 }).enqueue();
  assert.deepEqual([reservedUsd, (await setup.consume()).saved], [0.005, 2]);
});

test("cron runs that overlap queue each row once", async () => {
  await using setup = await setUpJob(rows(3));
  await Promise.all([setup.job().enqueue(), setup.job().enqueue()]);
  assert.equal(setup.queue.waiting.length, 3);
  assert.throws(() => setup.job({ source: streamOf([]) }), InputValidationError);
  assert.throws(() => setup.job({ sink: collector() }), InputValidationError);
});

test("a saved row whose files were only touched is not queued, until its video is deleted", async () => {
  await using setup = await setUpJob(rows(1));
  await setup.client.predictMany(rows(1), setup.sink("out"));
  assert.equal((await setup.job().enqueue()).queued, 0);
  await setup.store.delete(["out/videos/ep_0000.mp4"]);
  assert.equal((await setup.job().enqueue()).queued, 1);
});

test("lost replies and redeliveries cannot pass a job's cap, and raising it lets the job end", async () => {
  for (const cap of ["budgetUsd", "maxCostUsd"]) {
    await using setup = await setUpJob(rows(6), { faults: [{ drop: true, times: 2 }] });
    const options = { [cap]: usd(6), concurrency: 1 };
    await setup.job(options).enqueue();
    const { messages } = setup.queue.take();
    await Promise.all(
      [0, 3].map((i) => setup.job(options).consume({ messages: messages.slice(i, i + 3) })),
    );
    await setup.consume(options);
    const { saved, waitReason } = await setup.job(options).enqueue();
    assert.deepEqual([saved, setup.ledger.debits], [4, 6]);
    assert.match(waitReason, /budget of \$0\.0150/);
    await setup.consume({ [cap]: usd(8) });
    assert.equal((await setup.job({ [cap]: usd(8) }).enqueue()).done, true);
  }
});

test("budgetUsd counts what a destination had cost before the job, and maxCostUsd does not", async () => {
  for (const [cap, saved] of [["budgetUsd", 4], ["maxCostUsd", 7]]) {
    await using setup = await setUpJob(rows(9));
    await setup.client.predictMany(setup.source("in"), setup.sink("out"), { limit: 3 });
    const options = { [cap]: usd(4) };
    await setup.job(options).enqueue();
    await setup.consume(options);
    const progress = await setup.job(options).enqueue();
    assert.deepEqual([progress.saved, progress.queued], [saved, 0]);
    assert.match(progress.waitReason, new RegExp(`raise ${cap} to go on`));
  }
});

test("a job with no credit keeps one message for each row, and says why it waits", async () => {
  await using setup = await setUpJob(rows(5), { faults: [{ status: 402, times: Infinity }] });
  for (let day = 0; day < 4; day++) {
    await setup.job({ requeueAfterMs: 1 }).enqueue();
    assert.equal(setup.queue.waiting.length, 5);
    await setup.consume();
  }
  assert.match((await setup.job().progress()).waitReason, /Top up/);
  setup.emulator.clearFaults();
  await setup.consume();
  assert.equal("waitReason" in await setup.job().enqueue(), false);
});

test("while the video host is down, consumers buy no more, and later fetch by receipt", async () => {
  const faults = [{ route: "download", status: 503, times: Infinity }];
  await using setup = await setUpJob(rows(12), { faults });
  await setup.job().enqueue();
  const { messages } = setup.queue.take();
  for (const start of [0, 4, 8]) {
    await setup.job({ concurrency: 1 }).consume({ messages: messages.slice(start, start + 4) });
  }
  assert.equal(setup.ledger.debits, 2);
  setup.emulator.clearFaults();
  while (setup.queue.waiting.length > 0) await setup.consume();
  assert.deepEqual([(await setup.job().enqueue()).saved, setup.ledger.debits], [12, 12]);
});

test("after lost replies, consumers probe the engine, so an outage does not use up the cap", async () => {
  await using setup = await setUpJob(rows(12), { faults: [{ preempt: true, times: Infinity }] });
  const options = { budgetUsd: usd(24) };
  await setup.job(options).enqueue();
  for (let batch = 0; batch < 5; batch++) await setup.consume(options);
  assert.ok(setup.ledger.debits <= 12);
  setup.emulator.clearFaults();
  await setup.consume(options);
  assert.equal((await setup.job(options).enqueue()).saved, 12);
});

test("a message of an unknown form is retried, and nothing is bought for it", async () => {
  await using setup = await setUpJob([]);
  await setup.queue.sendBatch([{ body: { version: 99 } }]);
  assert.equal((await setup.consume()).retried, 1);
  assert.deepEqual([setup.queue.waiting.length, setup.ledger.debits], [1, 0]);
});

test("a damaged state stops the job, because its cap cannot be known", async () => {
  await using setup = await setUpJob(rows(2));
  await setup.write({ "out/.dream/tables/metadata.parquet/queue.json": png() });
  await rejection(setup.job({ maxCostUsd: 1 }).enqueue(), StorageError, /damaged/);
  assert.deepEqual(setup.queue.waiting, []);
});

test("two deliveries of a row that buy different videos keep both, and neither is retried", async () => {
  await using setup = await setUpJob(rows(1), { latencyMs: 200 });
  await setup.job().enqueue();
  const batch = setup.queue.take();
  const results = await Promise.all([1, 2].map((seed) => setup.job({ seed }).consume(batch)));
  assert.deepEqual([results.map(({ saved }) => saved), setup.queue.waiting], [[1, 1], []]);
  const videos = (await setup.keys("out")).filter((key) => key.endsWith(".mp4"));
  assert.deepEqual([videos.length, setup.ledger.debits], [2, 2]);
});
