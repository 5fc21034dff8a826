// The rules of a queued job, with a queue that the test turns by hand. Real Queues are in
// examples/workers.node.test.ts.
import assert from "node:assert/strict";
import { test } from "node:test";
import { queueJob } from "../../io/queue.ts";
import { InputValidationError, StorageError } from "../../mod.ts";
import { collector, ids, npy, png, rejection, rig, row, rows, streamOf } from "../support/rig.ts";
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

async function workshop(episodes, engine) {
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
  await using shop = await workshop(rows(5));
  const tick = () => shop.job({ backlog: 3 }).enqueue();
  const { queued, waiting, reservedUsd } = await tick();
  await tick();
  assert.deepEqual([queued, waiting, reservedUsd, shop.queue.waiting.length], [3, 2, 0.0075, 3]);
  assert.ok(JSON.stringify(shop.queue.waiting[0]).length < 400);

  const copies = [...shop.queue.waiting];
  shop.queue.waiting.push(...copies);
  assert.equal((await shop.consume()).saved, 6);
  shop.queue.waiting.push(...copies);
  await tick();
  await shop.consume();
  const live = await shop.job().progress();
  assert.deepEqual([live.saved, live.queued, live.done], [5, 0, false]);
  assert.deepEqual(await tick(), {
    total: 5,
    saved: 5,
    queued: 0,
    failed: 0,
    waiting: 0,
    reservedUsd: 0.0125,
    costUsd: 0.0125,
    done: true,
  });
  await shop.assertHolds(ids(rows(5)));
  assert.equal(shop.ledger.debits, 5);
});

test("the cap covers the whole job, even if a row grows while it is queued", async () => {
  await using shop = await workshop(rows(5));
  const tick = () => shop.job({ maxCostUsd: 0.008 }).enqueue();
  await tick();
  await shop.writeRows([row(0, { actionsBytes: npy(0, 40) })]);
  assert.deepEqual(await shop.consume(), { saved: 2, retried: 0, postponed: 0, failed: 1 });
  const { queued, waiting, done } = await tick();
  assert.deepEqual([queued, waiting, done, shop.ledger.spentMils], [1, 2, false, 50]);
  assert.match(shop.warnings.at(-1), /2 rows left to do: raise maxCostUsd/);
});

test("bad rows go to the dead-letter queue, and come back only when they change", async () => {
  const episodes = [
    row(0, { actionsBytes: npy(0, 3) }),
    row(1, { frameBytes: png(0, 8, 8) }),
    row(2),
  ];
  await using shop = await workshop(episodes, { faults: [{ status: 422 }] });
  await shop.job().enqueue();
  await shop.consume();
  assert.deepEqual(shop.deadLetters.waiting.map(({ body }) => [body.rowId, body.error.name]), [
    ["ep_0000", "InputValidationError"],
    ["ep_0001", "InputValidationError"],
    ["ep_0002", "ValidationError"],
  ]);
  const { failed, done } = await shop.job().enqueue();
  assert.deepEqual([failed, done, (await shop.failures()).length, shop.queue.waiting], [
    3,
    true,
    3,
    [],
  ]);

  await shop.writeRows(rows(2));
  assert.equal((await shop.job().enqueue()).queued, 2);
  assert.equal((await shop.job().enqueue({ retryFailed: true })).queued, 3);
  await shop.consume();
  assert.deepEqual([(await shop.job().enqueue()).saved, await shop.failures()], [3, []]);
});

test("a passing fault is retried after a growing delay; a 401 or 402 uses up no retry", async () => {
  await using shop = await workshop(rows(1), {
    faults: [{ status: 503, times: 6 }, { status: 402 }, { status: 401 }],
  });
  await shop.job().enqueue();
  const seen = [];
  while (shop.queue.waiting.length > 0) {
    await shop.consume();
    seen.push(...shop.queue.waiting.map(({ attempts, delaySeconds }) => [attempts, delaySeconds]));
  }
  assert.deepEqual(seen, [[2, 30], [3, 60], [1, 300], [1, 300]]);
  assert.deepEqual([shop.ledger.debits, shop.deadLetters.waiting], [1, []]);
});

test("rows whose messages were never sent, or were lost, are sent again on the same money", async () => {
  await using shop = await workshop(rows(2));
  const queue = { sendBatch: () => Promise.reject(new Error("overloaded")) };
  await rejection(shop.job({ queue }).enqueue(), StorageError, /overloaded/);
  await shop.job().enqueue();
  assert.equal(shop.queue.take().messages.length, 2);
  const { reservedUsd } = await shop.job({ requeueAfterMs: 0 }).enqueue();
  assert.deepEqual([reservedUsd, (await shop.consume()).saved], [0.005, 2]);
});

test("ticks that overlap queue each row once", async () => {
  await using shop = await workshop(rows(3));
  await Promise.all([shop.job().enqueue(), shop.job().enqueue()]);
  assert.equal(shop.queue.waiting.length, 3);
  assert.throws(() => shop.job({ source: streamOf([]) }), InputValidationError);
  assert.throws(() => shop.job({ sink: collector() }), InputValidationError);
});

test("a saved row whose files were only touched is not queued, until its video is deleted", async () => {
  await using shop = await workshop(rows(1));
  await shop.client.predictMany(rows(1), shop.sink("out"));
  assert.equal((await shop.job().enqueue()).queued, 0);
  await shop.store.delete(["out/videos/ep_0000.mp4"]);
  assert.equal((await shop.job().enqueue()).queued, 1);
});
