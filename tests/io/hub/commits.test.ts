import assert from "node:assert/strict";
import { test } from "node:test";
import { requestedWaitMs } from "../../../io/store/hub_refusal.ts";
import { StorageError } from "../../../mod.ts";
import { testInBothForms } from "../../support/forms.ts";
import { counts, openHubRig, OUT, recordsFor } from "../../support/hub_run.ts";
import { delay, ids, rejection, row, rows, streamOf, text, until } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";

const NO_KEYS = { engine: { idempotency: false } };

test("the wait of a 429 is read from its headers, or else from its body", () => {
  const hour =
    "You have exceeded the limit (128 per hour). You can retry this action in about 1 hour.";
  const cases = [
    [{ "retry-after": "30" }, hour, 30_000],
    [{ ratelimit: '"api";r=0;t=55' }, hour, 55_000],
    [{ ratelimit: '"api";r=900;t=55' }, hour, 3_600_000],
    [{}, "Retry in 23 minutes", 1_380_000],
    [{}, "try again in less than a minute", 60_000],
    [{}, "slow down", undefined],
  ];
  for (const [headers, body, expected] of cases) {
    assert.equal(requestedWaitMs({ headers: new Headers(headers), body: text(body) }), expected);
  }
});

test("a commit waits for the quota, whether a header or only the body names the wait", async () => {
  await using site = await openHubRig(NO_KEYS);
  await site.hub.inject({ route: "commit", status: 429, headers: { "retry-after": "0" } });
  await site.hub.inject({ route: "commit", status: 429, body: { error: "Retry in 1 second." } });
  const started = Date.now();
  const { warnings } = await site.run(rows(3), { shardRows: 2 });
  assert.ok(Date.now() - started >= 990);
  assert.match(warnings.join(), /quota is used up: waiting 1 second to commit/);
  await site.assertHolds(ids(rows(3)));
  assert.equal(site.ledger.debits, 3);
});

test("the buying pauses during a long wait for the quota, and an abort ends the wait", async () => {
  await using site = await openHubRig({ ...NO_KEYS, limits: { commits: [0, 3600] } });
  const [controller, warnings] = [new AbortController(), []];
  const options = { signal: controller.signal, concurrency: 1, onWarning: (w) => warnings.push(w) };
  const running = site.run(rows(40), { shardRows: 3 }, options);
  await until(() => /waiting 60 minutes/.test(warnings.join()));
  await delay(200);
  // Two shards, the saves that are held up, and the rows in flight.
  assert.ok(site.ledger.debits <= 2 * 3 + 4 + 2);
  controller.abort(new Error("enough"));
  await rejection(running, Error, /^enough$/);
  assert.match(
    warnings.at(-1),
    onWorkers ? /no disk to keep \d+ rows/ : /spool at .* keeps \d+ rows/,
  );
});

testInBothForms(
  "a stop ends the wait for the quota, with every paid video spooled",
  async (run) => {
    await using site = await openHubRig({ engine: { idempotency: onWorkers } });
    await site.hub.inject({
      route: "commit",
      status: 429,
      headers: { "retry-after": "3600" },
      times: 9,
    });
    const [stop, warnings] = [new AbortController(), []];
    const options = { stopSignal: stop.signal, concurrency: 8, onWarning: (w) => warnings.push(w) };
    const running = run(site.client, rows(60), site.sink({ shardRows: 10 }), options);
    await until(() => /waiting 60 minutes/.test(warnings.join()));
    if (!onWorkers) {
      await until(async () => {
        const saved = await site.sink().saved();
        const found = await Promise.all(ids(rows(60)).map((rowId) => saved.get(rowId)));
        return found.filter(Boolean).length === site.ledger.debits;
      });
    }
    stop.abort();
    if (onWorkers) await rejection(running, StorageError, /no disk to keep/);
    else {
      assert.deepEqual([(await running).ok, (await running).stoppedBy], [
        site.ledger.debits,
        "stopSignal",
      ]);
      assert.match(warnings.at(-1), new RegExp(`spool at .* keeps ${site.ledger.debits} rows`));
    }
    assert.ok(site.ledger.debits < 60);
    await site.hub.heal();
    await site.run(rows(60));
    await site.assertHolds(ids(rows(60)));
    assert.equal(site.ledger.debits, 60);
  },
);

testInBothForms("a commit that is too large is split", async (run) => {
  for (const commitStatus of [413, 504]) {
    await using site = await openHubRig({ ...NO_KEYS, limits: { commitFiles: 8, commitStatus } });
    await run(site.client, rows(20), site.sink());
    await site.assertHolds(ids(rows(20)));
    const sent = (await site.hub.takeRequests()).filter(({ route }) => route === "commit");
    assert.ok(sent.length - (await site.commits()).length <= 3);
  }
});

testInBothForms(
  "while the Hub is away, the buying pauses, and then all is committed",
  async (run) => {
    await using site = await openHubRig(NO_KEYS);
    await site.hub.inject({ route: "commit", status: 503, times: 1000 });
    let outage;
    const options = { concurrency: 1, onProgress: (now) => outage ??= now.outage, onWarning() {} };
    const running = run(site.client, rows(20), site.sink({ shardRows: 3 }), options);
    await until(() => outage);
    assert.ok(outage.service === "destination" && site.ledger.debits <= 2 * 3 + 2);
    await site.hub.heal();
    assert.deepEqual([counts(await running), site.ledger.debits], [[20, 0, 0], 20]);
    await site.assertHolds(ids(rows(20)));
  },
);

testInBothForms("an account with no storage left is found unpaid, and named", async (run) => {
  await using site = await openHubRig();
  await site.hub.inject({ route: "batch", status: 403, times: 1000 });
  const error = await rejection(
    run(site.client, rows(3), site.sink()),
    StorageError,
    /no storage left/,
  );
  assert.doesNotMatch(error.message, /token must/);
  assert.equal(site.ledger.debits, 0);
});

test("a commit that reports failure is made again only if it did not take effect", async () => {
  await using site = await openHubRig();
  const faults = [{ status: 500, landed: true }, { drop: true, landed: true }, { status: 409 }];
  for (const fault of faults) await site.hub.inject({ route: "commit", ...fault });
  await site.hub.inject({ route: "upload", status: 503 });
  const bare = (await recordsFor(rows(5))).map((record) => ({ ...record, metadata: {} }));
  await streamOf(bare).pipeTo(site.sink({ shardRows: 2 }));
  await site.assertHolds(ids(rows(5)));
  assert.equal((await site.commits()).length, 3);
});

test("two runs that write to one dataset list every row once, and replace no shard", async () => {
  await using site = await openHubRig();
  const parts = [rows(8).slice(0, 5), rows(8).slice(3)];
  await Promise.all(parts.map((part) => site.run(part, { shardRows: 2 })));
  await site.assertHolds(ids(rows(8)));
  const written = (await site.commits()).flatMap(({ paths }) => paths);
  assert.equal(new Set(written).size, written.length);
});

test("of two runs that bought one row from other inputs, the later sets its video aside", async () => {
  await using site = await openHubRig();
  const records = await Promise.all(
    [row(0), row(1, { rowId: "ep_0000" })].map((each) => recordsFor([each])),
  );
  const warnings = [];
  const writers = [];
  for (const _ of records) {
    writers.push(await site.sink().open({ onWarning: (w) => warnings.push(w) }));
  }
  for (const [index, writer] of writers.entries()) await writer.save(records[index][0]);
  for (const writer of writers) await writer.close();
  const [{ input_digest }] = await site.assertHolds(["ep_0000"]);
  assert.equal(input_digest, records[0][0].metadata.input_digest);
  assert.ok(await site.hub.read(OUT, /\.dream\/conflicts\/[^"]+/.exec(warnings.join())[0]));
});

test("a refused commit stops the buying, and the rerun pays for no row twice", async () => {
  // With no disk, the rerun gets the rows for free by repeating their idempotency keys.
  await using site = await openHubRig({ engine: { idempotency: onWorkers } });
  await site.hub.inject({ route: "upload", status: 400, times: 1000 });
  await rejection(
    site.run(rows(20), { shardRows: 3 }, { concurrency: 1 }),
    StorageError,
    /Cannot commit.*the next run/,
  );
  assert.ok(site.ledger.debits < 20);
  await site.hub.heal();
  assert.equal(counts(await site.run(rows(20)))[2], 0);
  await site.assertHolds(ids(rows(20)));
  assert.equal(site.ledger.debits, 20);
});

test("with no disk, a shard is limited by its bytes", { skip: !onWorkers }, async () => {
  await using site = await openHubRig();
  const writer = await site.sink().open();
  for (const rowId of ["a", "b", "c", "d"]) {
    await writer.save({ rowId, mp4Bytes: new Uint8Array(11 * 2 ** 20), metadata: {} });
  }
  await writer.close();
  assert.deepEqual((await site.shards()).map(ids), [["a", "b", "c"], ["d"]]);
});
