// The promises about money that concern the source and the sink, in both forms of `predictMany`.
// The engine here ignores idempotency keys, so a row that is sent twice is paid for twice.
import assert from "node:assert/strict";
import {
  createSource,
  InputValidationError,
  SpendCapError,
  StorageError,
} from "../../../../mod.ts";
import { listedSource, testInBothForms } from "../../../support/forms.ts";
import { openHubRig } from "../../../support/hub_run.ts";
import {
  collector,
  delay,
  ids,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  text,
  until,
  usd,
} from "../../../support/rig.ts";
import { failingToSave, openSite } from "../../../support/stores.ts";

const NO_KEYS = { idempotency: false };

testInBothForms("a second run pays for nothing and reads no input", async (run) => {
  await using site = await openSite();
  await site.writeRows(rows(12));
  const { client, ledger } = rig(NO_KEYS);
  await run(client, site.source("in"), site.sink("out"));
  const unreadable = (await site.source("in").list())
    .map(({ rowId, version }) => ({ rowId, version, read: () => assert.fail("was read") }));
  for (const source of [site.source("in"), createSource(() => Promise.resolve(unreadable))]) {
    const { ok, reused, failed, outputUri } = await run(client, source, site.sink("out"));
    assert.deepEqual([ok, reused, failed, outputUri], [0, 12, 0, site.sink("out").uri]);
  }
  assert.equal(ledger.debits, 12);
});

testInBothForms("with a cap or a limit, each run goes on from the last", async (run) => {
  for (const options of [{ maxCostUsd: usd(4) }, { limit: 4 }]) {
    await using site = await openSite();
    await site.writeRows(rows(12));
    const { client, ledger } = rig(NO_KEYS);
    for (const saved of [4, 8, 12]) {
      const result = await run(client, site.source("in"), site.sink("out"), options)
        .catch((error) => (assert.ok(error instanceof SpendCapError), error.result));
      assert.deepEqual([result.ok, result.remaining, ledger.debits], [4, 12 - saved, saved]);
      await site.assertHolds(ids(rows(saved)));
    }
  }
});

testInBothForms("a destination that cannot be used is found before paying", async (run) => {
  await using site = await openSite();
  await site.write({ "out/.dream/format.json": text('{"version":99}') });
  const { client, ledger } = rig(NO_KEYS);
  for (const source of [rows(8), streamOf(rows(8))]) {
    await rejection(run(client, source, site.sink("out")), StorageError, /Update @dream/);
  }
  assert.equal(ledger.debits, 0);
});

testInBothForms("when one video cannot be saved, only that one is missing", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
  const sink = failingToSave(site.sink("out"), "ep_0002");
  const { result } = await rejection(run(client, rows(30), sink), StorageError, /bad sector/);
  assert.deepEqual([ids(result.failures), result.failures[0].attempts], [["ep_0002"], 1]);
  assert.deepEqual([result.ok, result.costUsd], [ledger.debits - 1, usd(ledger.debits)]);
  assert.deepEqual([(await site.table()).length, ids(await site.failures())], [result.ok, [
    "ep_0002",
  ]]);
});

testInBothForms("at most twice the concurrency is paid for and not yet saved", async (run) => {
  const { client, ledger } = rig(NO_KEYS);
  let isStalled = true;
  const sink = collector({ write: () => until(() => !isStalled) });
  const running = run(client, rows(20), sink, { concurrency: 3 });
  await until(() => ledger.debits === 6);
  await delay(50);
  assert.equal(ledger.debits, 6);
  isStalled = false;
  assert.equal((await running).ok, 20);
});

testInBothForms("at the cap, a plain sink gets every paid record and is closed", async (run) => {
  const events = [];
  const sink = collector({ close: () => events.push("close"), abort: () => events.push("abort") });
  await rejection(run(rig().client, rows(20), sink, { maxCostUsd: usd(10) }), SpendCapError);
  assert.deepEqual([sink.records.length, events], [10, ["close"]]);
});

testInBothForms("closing the client stops the buying and waits for the saves", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 30 });
  const running = rejection(
    run(client, rows(40), site.sink("out")),
    InputValidationError,
    /closed/,
  );
  await until(() => ledger.debits >= 6);
  await client.close();
  assert.equal((await site.table()).length, ledger.debits);
  assert.ok(ledger.debits < 40);
  assert.equal((await running).result.ok, ledger.debits);
});

testInBothForms("closing the client ends a wait for the engine or the source", async (run) => {
  const slowDown = { status: 429, retryAfter: 500 };
  const silence = () => new Promise(() => {});
  const cases = [
    [[slowDown], rows(5)],
    [[{ drop: true }, slowDown], rows(1)],
    [[{ ...slowDown, route: "catalog" }], rows(1)],
    [[{ ...slowDown, route: "download" }], rows(1)],
    [[], new ReadableStream({ pull: silence })],
    [[], createSource(silence)],
  ];
  for (const [faults, source] of cases) {
    await using site = await openSite();
    const { client, emulator } = rig({ faults });
    const running = rejection(
      run(client, source, site.sink("out"), { concurrency: 1, onWarning() {} }),
    );
    await until(() => emulator.requests.length >= faults.length);
    await delay(50);
    await client.close();
    assert.match((await running).message, /client is closed/);
  }
});

testInBothForms("closing the client ends a wait for the Hub's quota", async (run) => {
  await using site = await openHubRig({ limits: { commits: [0, 3600] } });
  const warnings = [];
  const options = { onWarning: (message) => warnings.push(message) };
  const running = rejection(run(site.client, rows(40), site.sink({ shardRows: 3 }), options));
  await until(() => /waiting 60 minutes/.test(warnings.join()));
  await site.client.close();
  assert.match((await running).message, /client is closed/);
  assert.match(warnings.join(), /the next run will/);
});

testInBothForms("closing the client never waits for a plain sink", async (run) => {
  const { client, ledger } = rig(NO_KEYS);
  let isStalled = true;
  const sink = collector({ write: () => until(() => !isStalled) });
  const running = rejection(run(client, rows(20), sink), InputValidationError);
  await until(() => ledger.debits === 8);
  await client.close();
  isStalled = false;
  await running;
  assert.deepEqual([sink.records.length, ledger.debits], [8, 8]);
});

testInBothForms("a programming error is reported as what it is", async (run) => {
  const bug = new TypeError("x is not a function");
  const fail = () => {
    throw bug;
  };
  const cases = [
    [[row(0, { checkModel: fail })], collector()],
    [createSource(fail), collector()],
    [new ReadableStream({ pull: fail }), collector()],
    [rows(1), collector({ write: fail })],
    [rows(1), Object.assign(collector(), { saved: () => Promise.resolve({ get: fail }) })],
    [rows(1), Object.assign(collector(), { open: fail })],
  ];
  for (const [source, sink] of cases) {
    assert.equal(await rejection(run(rig().client, source, sink)), bug);
  }
});

testInBothForms("a programming error in reading a row fails that row alone", async (run) => {
  const bug = new TypeError("x is not a function");
  const listed = await listedSource(rows(3)).list();
  listed[1].read = () => Promise.reject(bug);
  const source = createSource(() => Promise.resolve(listed));
  const { ok, failures: [{ error }] } = await run(rig().client, source, collector());
  assert.deepEqual([ok, error.name, error.stack, error.cause], [2, "TypeError", bug.stack, bug]);
  assert.ok(!(error instanceof StorageError));
});

testInBothForms("a source that lists in pages is bought from its first page on", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const listed = await listedSource(rows(30)).list();
  let pagesListed = 0;
  const source = () =>
    createSource({
      async *listPages() {
        for (let start = 0; start < listed.length; start += 10) {
          pagesListed++;
          yield listed.slice(start, start + 10);
        }
      },
    });
  const first = await run(client, source(), site.sink("out"), { limit: 2, concurrency: 1 });
  assert.deepEqual([first.ok, first.remaining, pagesListed], [2, null, 1]);
  const second = await run(client, source(), site.sink("out"));
  assert.deepEqual([second.ok, second.reused, ledger.debits], [28, 2, 30]);
  assert.deepEqual(ids(await source().list()), ids(listed));
});
