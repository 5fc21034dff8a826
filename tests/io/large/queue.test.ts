// A queue job that is too large for one cron run to list.
import assert from "node:assert/strict";
import { test } from "node:test";
import { queueJob } from "../../../io/queue.ts";
import { largeJob, numbered, WORK } from "../../support/large_job.ts";
import { ids, npy, rig } from "../../support/rig.ts";

function setUp(rowIds) {
  const site = largeJob({ rowsPerPart: 20 });
  site.addPairs(rowIds);
  const { client, ledger } = rig({ idempotency: false });
  const sent = [];
  const queue = {
    sendBatch: (batch) => Promise.resolve(sent.push(...batch.map(({ body }) => body))),
  };
  const deadLetters = { sendBatch: () => Promise.resolve() };
  const job = (options) =>
    queueJob({
      client,
      source: site.source(),
      sink: site.sink(),
      queue,
      deadLetters,
      backlog: 60,
      ...options,
    });
  const consume = () =>
    job().consume({ messages: sent.splice(0).map((body) => ({ body, attempts: 1, ack() {} })) });
  return Object.assign(site, { client, ledger, sent, job, consume });
}

test("cron runs go on from a cursor, and the job is done only once one has listed every row", async () => {
  const setup = setUp(numbered(130));
  const first = await setup.job().enqueue();
  assert.deepEqual([first.queued, first.total < 130, first.done], [60, true, false]);
  await setup.consume();

  setup.addPairs(["added later"]);
  setup.put("in/bad.png", npy());
  await setup.job().enqueue();
  assert.deepEqual(ids(setup.sent), numbered(60, 60));
  await setup.consume();
  const third = await setup.job().enqueue();
  assert.deepEqual([third.total, third.queued, third.failed, third.waiting], [132, 11, 1, 0]);
  await setup.consume();

  const { done, saved, costUsd } = await setup.job().enqueue();
  assert.deepEqual([done, saved, costUsd, setup.ledger.debits], [true, 131, 0.3275, 131]);
  assert.deepEqual(await setup.job().progress(), await setup.job().enqueue());
  assert.deepEqual(ids(await setup.readTable("out/metadata.parquet")), [
    "added later",
    ...numbered(130),
  ]);
});

test("messages that were lost are sent again, though the cursor has passed their rows", async () => {
  const setup = setUp(numbered(130));
  await setup.job().enqueue();
  const lost = setup.sent.splice(0);
  await setup.job({ requeueAfterMs: 0 }).enqueue();
  assert.deepEqual(setup.sent, lost);
});

test("saved rows whose files were touched get their new stamps in the table, not in the state", async () => {
  const setup = setUp(numbered(50));
  await setup.client.predictMany(setup.source(), setup.sink());
  setup.addPairs(numbered(50));
  assert.equal((await setup.job().enqueue()).queued, 0);
  assert.deepEqual(setup.readJson(`${WORK}queue.json`).rows, []);
  setup.calls.length = 0;
  assert.equal((await setup.job().enqueue()).done, true);
  assert.deepEqual(setup.calls.filter((call) => call.startsWith("get in/")), []);
});

/** A job of these rows in a bucket whose calls can be changed, with the bodies that it has queued. */
function smallJob(count) {
  const site = largeJob({ filesPerPage: 1000 });
  site.addPairs(numbered(count));
  const sent = [];
  const queue = { sendBatch: (batch) => Promise.resolve(sent.push(...batch)) };
  const { client, ledger } = rig({ idempotency: false });
  const job = () =>
    queueJob({
      client,
      source: site.source(),
      sink: site.sink(),
      queue,
      deadLetters: queue,
      onWarning() {},
    });
  const delivery = () => sent.map(({ body }) => ({ body, attempts: 1, ack() {}, retry() {} }));
  const consume = () => job().consume({ messages: delivery() });
  return { site, sent, ledger, consume, enqueue: () => job().enqueue() };
}

test("a cron run whose state was changed by another queues nothing", async () => {
  const { site, sent, enqueue } = smallJob(2);
  site.around = (verb, key, call) => {
    if (verb === "put" && key.endsWith("queue.json")) site.put(key, npy());
    return call();
  };
  await assert.rejects(enqueue(), /another cron run has changed the job/);
  assert.deepEqual(sent, []);
});

test("a row that cannot be priced waits for a later cron run", async () => {
  const { site, sent, enqueue } = smallJob(2);
  site.around = (verb, key, call) => {
    if (verb === "get" && key === "in/ep_0001.npy") throw new Error("Access denied (10003)");
    return call();
  };
  const { queued, waiting, failed } = await enqueue();
  assert.deepEqual([queued, waiting, failed, sent.length], [1, 1, 0, 1]);
});

test("a consumer that cannot save a paid row retries it, and pays only once", async () => {
  const { site, ledger, enqueue, consume } = smallJob(1);
  await enqueue();
  site.around = (verb, key, call) => {
    if (verb === "put" && key.endsWith(".mp4")) throw new Error("Access denied (10003)");
    return call();
  };
  assert.equal((await consume()).saved, 0);
  site.around = (_verb, _key, call) => call();
  await consume();
  assert.deepEqual([site.bucket.keys("out/videos/").length, ledger.debits], [1, 1]);
});
