// One budget over every run that writes to a destination, judged by the emulator's ledger.
import assert from "node:assert/strict";
import { rolloutsToR2 } from "../../../../io/r2.ts";
import { rolloutsToS3 } from "../../../../io/s3.ts";
import { InputValidationError, SpendCapError, StorageError } from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import { openHubRig } from "../../../support/hub_run.ts";
import { memoryBucket } from "../../../support/memory_bucket.ts";
import {
  collector,
  ids,
  PRICE_MILS,
  rejection,
  rig,
  rows,
  text,
  TINY,
  until,
  usd,
} from "../../../support/rig.ts";
import { s3Config, serve } from "../../../support/servers.ts";
import { openSite } from "../../../support/stores.ts";

const NO_KEYS = { idempotency: false };

testInBothForms("a budget holds over restarts, and raising it lets the job go on", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  for (const ok of [10, 0, 0]) {
    const { result } = await rejection(
      run(client, rows(30), site.sink("out"), { budgetUsd: usd(10.4) }),
      SpendCapError,
      /budget of \$0\.0260.*20 rows left to do: raise budgetUsd \(--budget\)/,
    );
    assert.deepEqual([result.ok, result.stoppedBy, result.failed], [ok, "budgetUsd", 0]);
    assert.deepEqual(result.budget, { totalUsd: 0.026, spentUsd: usd(10), leftUsd: 0.001 });
  }
  const result = await run(client, rows(30), site.sink("out"), { budgetUsd: usd(30) });
  assert.deepEqual([result.ok, result.budget.leftUsd, ledger.debits], [20, 0, 30]);
  await site.assertHolds(ids(rows(30)));
});

testInBothForms("maxCostUsd stays the cap of one run within a budget", async (run) => {
  await using site = await openSite();
  const { client } = rig(NO_KEYS);
  const stops = [];
  for (const _ of [1, 2, 3]) {
    const options = { budgetUsd: usd(10), maxCostUsd: usd(4) };
    const { result } = await rejection(run(client, rows(30), site.sink("out"), options));
    stops.push([result.ok, result.stoppedBy]);
  }
  assert.deepEqual(stops, [[4, "maxCostUsd"], [4, "maxCostUsd"], [2, "budgetUsd"]]);
});

testInBothForms("a budget counts what runs without one have spent", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const spendUpTo = (rowCount) =>
    rejection(run(client, rows(30), site.sink("out"), { budgetUsd: usd(rowCount) }), SpendCapError);
  assert.equal((await run(client, rows(4), site.sink("out"))).budget, undefined);
  await spendUpTo(6);
  assert.equal(ledger.debits, 6);
  await run(client, rows(3), site.sink("out"), { seed: 1, overwrite: true });
  await site.store.delete(await site.keys("out/videos"));
  await rejection(
    run(client, rows(30), site.sink("out"), { budgetUsd: usd(12), onWarning() {} }),
    SpendCapError,
  );
  assert.equal(ledger.debits, 12);
});

testInBothForms("lost replies count against the budget of later runs", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, faults: [{ drop: true, times: 2 }] });
  await run(client, rows(4), site.sink("out"), { budgetUsd: usd(8) });
  await rejection(run(client, rows(20), site.sink("out"), { budgetUsd: usd(8) }), SpendCapError);
  assert.equal(ledger.debits, 8);
});

testInBothForms("after a kill and three shards at once, most of a budget is spent", async (run) => {
  for (const [idempotency, concurrency] of [[true, 4], [true, 8], [false, 8]]) {
    const { emulator, client, ledger } = rig({ idempotency, latencyMs: 5 });
    const options = { budgetUsd: usd(40), concurrency, onWarning() {} };
    // A killed process has no more calls answered.
    let unanswered = 0;
    const unlessKilled = (call) => ledger.debits < 10 ? call() : new Promise(() => unanswered++);
    const dying = memoryBucket((_verb, _key, call) => unlessKilled(call));
    const fetch = (url, init) => unlessKilled(() => emulator.fetch(url, init));
    const abort = new AbortController();
    const sink = rolloutsToR2(dying, { lease: false });
    run(rig({}, { fetch }).client, rows(90), sink, { ...options, signal: abort.signal })
      .catch(() => {});
    await until(() => unanswered > 0);
    abort.abort();

    const bucket = memoryBucket(undefined, dying.objects);
    await Promise.all([0, 1, 2].map((index) =>
      rejection(
        run(client, rows(90), rolloutsToR2(bucket), { ...options, shard: { index, count: 3 } }),
        SpendCapError,
      )
    ));
    assert.ok(ledger.peakSpentMils <= 40 * PRICE_MILS);
    assert.ok(ledger.spentMils >= 0.7 * 40 * PRICE_MILS, `only ${ledger.debits} rows were bought`);
  }
});

testInBothForms("shards that share a folder or a bucket spend one budget", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 5 });
  await Promise.all([0, 1, 2].map((index) => {
    const options = { budgetUsd: usd(20), shard: { index, count: 3 } };
    return rejection(run(client, rows(90), site.sink("out"), options), SpendCapError);
  }));
  assert.ok(ledger.debits >= 18 && ledger.debits <= 20);
});

testInBothForms("a reservation whose reply was lost is counted once", async (run) => {
  let writes = 0;
  const bucket = memoryBucket((verb, key, call) => {
    const reply = call();
    if (verb === "put" && key.endsWith("spending.json") && writes++ % 3 === 0) throw new Error();
    return reply;
  });
  const result = await run(rig().client, rows(2), rolloutsToR2(bucket), { budgetUsd: usd(2) });
  assert.deepEqual([result.ok, result.budget.spentUsd], [2, usd(2)]);
});

testInBothForms("a destination that cannot hold a budget is refused unpaid", async (run) => {
  await using site = await openHubRig();
  await using oldBucket = await serve("s3", { quirks: { isOld: true } });
  const sinks = [
    [collector(), /one of this package's sinks/],
    [site.sink(), /Hub.*commit/],
    [rolloutsToS3("s3://robots/out", { config: s3Config(oldBucket.url) }), /conditional writes/],
  ];
  for (const [sink, reason] of sinks) {
    const running = run(site.client, rows(2), sink, { budgetUsd: 1 });
    assert.match((await rejection(running, InputValidationError, reason)).message, /maxCostUsd/);
  }
  assert.equal(site.ledger.debits, 0);
});

testInBothForms("a budget needs a price, and a record that can be read", async (run) => {
  await using site = await openSite();
  const unpriced = rig({ model: { ...TINY, pricePerFrameUsd: null } });
  const start = ({ client }) => run(client, rows(1), site.sink("out"), { budgetUsd: 1 });
  await rejection(start(unpriced), InputValidationError, /"budgetUsd".*names no price/);
  await site.write({ "out/.dream/tables/metadata.parquet/emulated/spending.json": text("{") });
  const priced = rig();
  await rejection(start(priced), StorageError, /damaged/);
  assert.deepEqual([unpriced.ledger.debits, priced.ledger.debits], [0, 0]);
});
