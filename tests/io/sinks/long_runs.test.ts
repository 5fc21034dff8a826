// Tests what happens only after minutes, by moving the clock on or shortening the long timers.
import assert from "node:assert/strict";
import { test } from "node:test";
import { collector, ids, rig, rows, text, until } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";
import { openSite } from "../../support/stores.ts";

const WORK = "out/.dream/tables/metadata.parquet";
const onR2 = { skip: !onWorkers };

function patch(object, name, replace) {
  const original = object[name];
  object[name] = replace(original);
  return { [Symbol.dispose]: () => object[name] = original };
}

test("a long run writes its table as it goes, and loses no row that is saved meanwhile", async () => {
  await using site = await openSite();
  const sample = collector();
  await rig().client.predictMany(rows(1), sample);
  const records = Array.from(
    { length: 1040 },
    (_, i) => ({ ...sample.records[0], rowId: `r${i}` }),
  );
  const writer = await site.sink("out").open();
  await Promise.all(records.slice(0, 1000).map(writer.save));
  assert.equal(await site.read("out/metadata.parquet"), undefined);

  using _ = patch(Date, "now", (now) => () => now() + 61_000);
  for (const record of records.slice(1000)) await writer.save(record);
  await until(async () => (await site.keys(`${WORK}/journal`)).length < 40);
  assert.ok((await site.table()).length > 1000);
  await writer.close();
  assert.deepEqual(ids(await site.table()).sort(), ids(records).sort());
  assert.deepEqual(await site.keys(`${WORK}/journal`), []);
});

test("a run renews its lease, and stops buying once another has it", onR2, async () => {
  await using site = await openSite();
  using _ = patch(
    globalThis,
    "setTimeout",
    (set) => (run, ms) => set(run, ms === 30_000 ? 50 : ms),
  );
  const { client, ledger } = rig({ idempotency: false, latencyMs: 100 });
  const running = client.predictMany(rows(600), site.sink("out"), { concurrency: 1 });
  const lease = async () =>
    JSON.parse(new TextDecoder().decode(await site.read(`${WORK}/lease.json`)));
  await until(() => ledger.debits > 0);
  const first = await lease();
  await until(async () => (await lease()).expires_at > first.expires_at);

  const rival = { owner: "rival", expires_at: Date.now() + 90_000 };
  await site.write({ [`${WORK}/lease.json`]: text(JSON.stringify(rival)) });
  const { ok, stoppedBy } = await running;
  assert.deepEqual([stoppedBy, ok, await lease()], ["lease", ledger.debits, rival]);
  await site.assertHolds(ids(rows(ok)));
});
