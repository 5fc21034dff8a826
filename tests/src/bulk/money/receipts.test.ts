// A rollout that is paid for and not saved is fetched by its id, even after its key has lapsed.
import assert from "node:assert/strict";
import { test } from "node:test";
import { SpendCapError } from "../../../../mod.ts";
import { listedSource, testInBothForms } from "../../../support/forms.ts";
import { openHubRig } from "../../../support/hub_run.ts";
import { ids, rejection, rig, rows, until, usd } from "../../../support/rig.ts";
import { onWorkers } from "../../../support/servers.ts";
import { failingToSave, openSite } from "../../../support/stores.ts";

const RECEIPTS = "out/.dream/tables/metadata.parquet/emulated/receipts";

/** Runs until eight rows are paid for and wait for their videos, and then drops them. */
async function interruptedRun(run, { client, emulator, seen }, sink, source = rows(20)) {
  emulator.inject({ route: "download", hang: true, times: 8 });
  const abort = new AbortController();
  const warnings = [];
  const options = { signal: abort.signal, onWarning: (text) => warnings.push(text) };
  const running = run(client, source, sink, options);
  await until(() => seen("download").length === 8);
  abort.abort(new Error("killed"));
  await rejection(running, Error, /killed/);
  return warnings;
}

testInBothForms("a rerun fetches paid videos by id after the keys have lapsed", async (run) => {
  await using site = await openSite();
  const engine = rig();
  const [warning] = await interruptedRun(run, engine, site.sink("out"));
  assert.match(warning, /8 rows \(\$0\.0200\).*receipts/);
  for (const key of await site.keys(RECEIPTS)) {
    assert.doesNotMatch(new TextDecoder().decode(await site.read(key)), /signature|http/);
  }
  engine.emulator.forgetKeys();
  engine.emulator.expireUrls();

  const result = await run(engine.client, rows(20), site.sink("out"));
  assert.deepEqual([result.ok, result.costUsd, engine.ledger.debits], [20, usd(12), 20]);
  assert.deepEqual([result.warnings, await site.keys(RECEIPTS)], [[], []]);
  const table = await site.assertHolds(ids(rows(20)));
  assert.deepEqual(
    table.map((row) => [row.request_id, row.estimated_charge_usd]).sort(),
    engine.ledger.entries.slice(1).map(({ id }) => [id, usd(1)]).sort(),
  );
});

testInBothForms(
  "rows with a receipt are fetched even when the cap allows no purchase",
  async (run) => {
    await using site = await openSite();
    const engine = rig({ idempotency: false });
    await interruptedRun(run, engine, site.sink("out"), rows(30).slice(20));
    await rejection(
      run(engine.client, rows(30), site.sink("out"), { maxCostUsd: 0 }),
      SpendCapError,
    );
    await site.assertHolds(ids(rows(28).slice(20)));
  },
);

testInBothForms("a rollout that is gone is bought again, with a warning", async (run) => {
  for (const lose of ["forgetRollouts", "loseVideos"]) {
    await using site = await openSite();
    const engine = rig();
    await interruptedRun(run, engine, site.sink("out"));
    engine.emulator[lose]();
    const result = await run(engine.client, rows(8), site.sink("out"), { onWarning() {} });
    assert.deepEqual([result.ok, engine.ledger.debits, result.warnings.length], [8, 16, 8]);
    assert.match(result.warnings[0], /^Row "ep_\d+": .*"rollout_\w+".*ordered again/);
  }
});

testInBothForms("a row that is killed while it is bought again keeps its new key", async (run) => {
  await using site = await openSite();
  const { client, emulator, ledger } = rig({
    faults({ route }) {
      if (route === "download" && ledger.debits === 1) emulator.forgetRollouts();
      return route === "predict" && ledger.debits === 1 ? { hang: true } : undefined;
    },
  });
  const abort = new AbortController();
  const running = run(client, rows(1), site.sink("out"), { signal: abort.signal, onWarning() {} });
  await until(() => ledger.debits === 2);
  abort.abort();
  await rejection(running);
  assert.deepEqual([(await run(client, rows(1), site.sink("out"))).ok, ledger.debits], [1, 2]);
});

testInBothForms("a server that cannot fetch by id still replays the key", async (run) => {
  await using site = await openSite();
  const engine = rig();
  await interruptedRun(run, engine, site.sink("out"));
  engine.emulator.inject({ route: "envelope", status: 404, times: Infinity });
  await run(engine.client, rows(8), site.sink("out"), { onWarning() {} });
  assert.equal(engine.ledger.debits, 8);
});

testInBothForms("a rollout that cannot be looked up now is not bought again", async (run) => {
  await using site = await openSite();
  const engine = rig({ idempotency: false });
  await interruptedRun(run, engine, site.sink("out"));
  engine.emulator.inject({ route: "envelope", status: 503, forMs: 100 });
  const result = await run(engine.client, rows(8), site.sink("out"), { onWarning() {} });
  assert.deepEqual([result.ok, engine.ledger.debits], [8, 8]);
});

testInBothForms("a receipt is used only for the inputs that it was paid for", async (run) => {
  await using site = await openSite();
  const engine = rig({ idempotency: false });
  await interruptedRun(run, engine, site.sink("out"));
  await run(engine.client, rows(8), site.sink("out"), { seed: 1 });
  assert.equal(engine.ledger.debits, 16);
  await run(engine.client, rows(8), site.sink("out"), { overwrite: true });
  assert.deepEqual([engine.ledger.debits, await site.keys(RECEIPTS)], [16, []]);
});

testInBothForms("a video that could not be saved is not paid for again", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ idempotency: false });
  await rejection(run(client, rows(6), failingToSave(site.sink("out"), "ep_0002")));
  await run(client, rows(6), site.sink("out"));
  assert.equal(ledger.debits, 6);
});

testInBothForms("a trial with the emulator leaves the real receipts alone", async (run) => {
  await using site = await openSite();
  const engine = rig({ idempotency: false });
  async function fetch(url, init) {
    const reply = await engine.emulator.fetch(url, init);
    reply.headers.delete("x-dream-emulator");
    return reply;
  }
  const real = { ...engine, client: rig({}, { fetch }).client };
  await interruptedRun(run, real, site.sink("out"));
  await run(rig().client, rows(8), site.sink("out"));
  await site.store.delete(await site.keys("out/videos"));
  await run(real.client, rows(8), site.sink("out"), { onWarning() {} });
  assert.equal(engine.ledger.debits, 8);
});

test("a record that a later stage dropped is fetched by its receipt", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ idempotency: false });
  const sink = site.sink("out");
  const transform = (record, next) => record.rowId === "ep_0001" || next.enqueue(record);
  await listedSource(rows(3)).pipeThrough(client.predictMany({ resume: sink, onWarning() {} }))
    .pipeThrough(new TransformStream({ transform })).pipeTo(sink);
  assert.equal((await site.keys(RECEIPTS)).length, 1);
  await client.predictMany(rows(3), site.sink("out"));
  assert.equal(ledger.debits, 3);
});

testInBothForms("the Hub's receipts are kept in its spool", async (run) => {
  await using site = await openHubRig({ engine: { idempotency: onWorkers } });
  const seen = (route) => site.emulator.requests.filter((request) => request.route === route);
  await interruptedRun(run, { ...site, seen }, site.sink());
  await run(site.client, rows(10), site.sink());
  assert.equal(site.ledger.debits, 10);
  await site.assertHolds(ids(rows(10)));
});
