// The promises about money while a service is away. An outage here lasts until the test ends it.
import assert from "node:assert/strict";
import { framesFromS3, rolloutsToS3 } from "../../../../io/s3.ts";
import {
  AuthError,
  createSource,
  ServerError,
  SpendCapError,
  StorageError,
} from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import {
  collector,
  delay,
  ids,
  PRICE_MILS,
  rejection,
  rig,
  rows,
  until,
  usd,
} from "../../../support/rig.ts";
import { s3Config, serve } from "../../../support/servers.ts";
import { openSite } from "../../../support/stores.ts";

/** Options that record a run's warnings and what its progress says that it waits for. */
function watching(options = {}) {
  const seen = { warnings: [], waits: [] };
  const onProgress = ({ outage }) => outage && seen.waits.push(outage);
  return [{ onProgress, onWarning: (text) => seen.warnings.push(text), ...options }, seen];
}

/** An engine that applies a fault to some routes from its nth debit on, until `end()`. */
function failingFrom(debits, fault, routes, engine = {}, client = {}) {
  let state = "due";
  const setup = rig({
    ...engine,
    faults({ route }) {
      if (state === "due" && setup.ledger.debits >= debits) state = "down";
      return state === "down" && routes.includes(route) ? fault : undefined;
    },
  }, client);
  return { ...setup, end: () => state = "over" };
}

const ENGINE_FAULTS = {
  "answers 503": { status: 503 },
  "answers 429": { status: 429 },
  "resets connections": { drop: true, afterDebit: false },
  "debits and resets": { drop: true },
  "is preempted": { preempt: true },
};

for (const [name, fault] of Object.entries(ENGINE_FAULTS)) {
  testInBothForms(`while the engine ${name}, the run waits, and then finishes`, async (run) => {
    for (const [concurrency, routes] of [[4, ["predict"]], [1, ["predict", "catalog"]]]) {
      const { client, ledger, end } = failingFrom(20, fault, routes);
      const [options, seen] = watching({ concurrency });
      const startedAt = Date.now();
      const running = run(client, rows(60), collector(), options);
      await until(() => seen.waits.length > 0);
      await delay(150);
      end();
      const result = await running;
      assert.deepEqual([result.ok, result.failed, ledger.debits], [60, 0, 60]);
      assert.ok(result.unconfirmedUsd <= usd(3 * concurrency));
      assert.equal(seen.waits[0].service, "engine");
      assert.ok(seen.waits[0].since >= startedAt);
      assert.equal(seen.warnings.length, 1);
      assert.match(
        seen.warnings[0],
        /^Waiting up to (30m00s|1[12]m\d\ds) for the engine\. Cannot /,
      );
    }
  });
}

testInBothForms("an engine that answers probes and loses every rollout gets few", async (run) => {
  const { emulator, ledger } = rig({ idempotency: false });
  async function fetch(url, init) {
    const reply = await emulator.fetch(url, init);
    const isLost = init.method === "POST" && reply.ok && ledger.debits > 8;
    return isLost ? new Response("", { status: 504 }) : reply;
  }
  const { client } = rig({}, { fetch, retry: { baseDelayMs: 1, maxAttempts: 20 } });
  const [options] = watching({ outageWaitMs: 500 });
  const error = await rejection(run(client, rows(60), collector(), options), ServerError, /504/);
  assert.ok(error.result.unconfirmedUsd <= usd(12));
  assert.ok(ledger.debits - error.result.ok <= 12);
});

testInBothForms("a row that loses its replies on a healthy engine fails alone", async (run) => {
  for (const concurrency of [1, 4]) {
    const { emulator } = rig();
    const fetch = (url, init) =>
      /666/.test(init.body?.get("params"))
        ? new Response("modal-http: out of memory", { status: 500 })
        : emulator.fetch(url, init);
    const source = rows(12).map((each, i) => ({ ...each, seed: [2, 11].includes(i) ? 666 : 0 }));
    const result = await run(rig({}, { fetch }).client, source, collector(), { concurrency });
    assert.deepEqual([result.ok, ids(result.failures).sort()], [10, ["ep_0002", "ep_0011"]]);
  }
});

testInBothForms("a stretch of rows that lose their replies does not halt the run", async (run) => {
  const { emulator } = rig({ latencyMs: 5 });
  const fetch = (url, init) =>
    /666/.test(init.body?.get("params"))
      ? new Response("modal-http: out of memory", { status: 500 })
      : emulator.fetch(url, init);
  const source = rows(20).map((each, i) => ({ ...each, seed: i >= 4 && i < 8 ? 666 : 0 }));
  const options = { outageWaitMs: 2000, onWarning() {} };
  const result = await run(rig({}, { fetch }).client, source, collector(), options);
  assert.deepEqual([result.ok, result.failed], [16, 4]);
});

testInBothForms(
  "a result that is behind a 303 is waited for, and not ordered again",
  async (run) => {
    const faults = [{ redirects: 1 }, { route: "result", status: 502, forMs: 200 }];
    const { client, ledger } = rig({ idempotency: false, faults });
    const result = await run(client, rows(1), collector(), { onWarning() {} });
    assert.deepEqual([result.ok, result.unconfirmedUsd, ledger.debits], [1, 0, 1]);
  },
);

testInBothForms("the host's own 404 is an outage, and not an older server", async (run) => {
  const { emulator, seen } = rig();
  let refusals = 8;
  const fetch = (url, init) =>
    init.method === "POST" && refusals-- > 0
      ? new Response("modal-http: the app is stopped", { status: 404 })
      : emulator.fetch(url, init);
  const result = await run(rig({}, { fetch }).client, rows(2), collector(), { onWarning() {} });
  assert.equal(result.ok, 2);
  assert.ok(seen("predict").every(({ path }) => path === "/v1/rollouts"));
});

testInBothForms("the host's own 500 is unconfirmed, and retried under its key", async (run) => {
  for (
    const faults of [[{ preempt: true }], [{ redirects: 1 }, { route: "result", preempt: true }]]
  ) {
    const { client, ledger } = rig({ faults });
    const result = await run(client, rows(1), collector());
    assert.deepEqual([result.ok, result.unconfirmedUsd, ledger.debits], [1, usd(1), 1]);
  }
  let requests = 0;
  const faults = ({ route }) => route === "predict" && ++requests % 3 === 0 && { preempt: true };
  const { client, ledger } = rig({
    idempotency: false,
    faults: (seen) => faults(seen) || undefined,
  });
  const options = { maxCostUsd: usd(20), onWarning() {} };
  await rejection(run(client, rows(40), collector(), options), SpendCapError);
  assert.equal(ledger.peakSpentMils, 20 * PRICE_MILS);
});

testInBothForms("while the video host is down, the buying pauses", async (run) => {
  for (const fault of [{ status: 503 }, { drop: true }]) {
    const { client, ledger, emulator, end } = failingFrom(0, fault, ["download"]);
    const [options, seen] = watching();
    const running = run(client, rows(40), collector(), options);
    await until(() => seen.waits.length > 0 && ledger.debits === 8);
    await delay(150);
    assert.deepEqual([ledger.debits, seen.waits[0].service], [8, "video host"]);
    emulator.expireUrls();
    end();
    assert.deepEqual([(await running).ok, ledger.debits], [40, 40]);
    assert.doesNotMatch(JSON.stringify(seen), /signature/);
  }
});

testInBothForms(
  "while the video host answers 404 for all, only one row is bought again",
  async (run) => {
    const { client, ledger, end } = failingFrom(0, { status: 404 }, ["download"]);
    const [options, seen] = watching();
    const running = run(client, rows(20), collector(), options);
    await until(() => seen.waits.length > 0);
    await delay(150);
    end();
    const { ok, failed } = await running;
    assert.deepEqual([ok, failed, ledger.debits, seen.waits[0].service], [19, 1, 21, "video host"]);
  },
);

testInBothForms(
  "a 503 that asks for a long wait is an outage, which a stop can end",
  async (run) => {
    for (const route of ["predict", "download"]) {
      const fault = { status: 503, retryAfter: 900 };
      const patient = failingFrom(2, fault, [route]);
      const [options, seen] = watching();
      const running = run(patient.client, rows(12), collector(), options);
      await until(() => seen.waits.length > 0);
      patient.end();
      assert.deepEqual([(await running).ok, patient.ledger.debits], [12, 12]);

      const { client } = failingFrom(2, { ...fault, retryAfter: 120 }, [route]);
      const stop = new AbortController();
      const onProgress = ({ outage }) => outage && stop.abort();
      const stopped = await run(client, rows(12), collector(), {
        onProgress,
        onWarning() {},
        stopSignal: stop.signal,
      });
      assert.equal(stopped.stoppedBy, "stopSignal");
    }
  },
);

testInBothForms(
  "a short spell of lost rollouts, with probes answered, fails no row",
  async (run) => {
    const { emulator, ledger } = rig();
    let losses = 0;
    async function fetch(url, init) {
      const isLost = init.body?.has("actions") && ledger.debits >= 8 && losses++ < 7;
      if (!isLost) return await emulator.fetch(url, init);
      await delay(100);
      return new Response("", { status: 502 });
    }
    const result = await run(rig({}, { fetch }).client, rows(20), collector(), { onWarning() {} });
    assert.deepEqual([result.ok, result.unconfirmedUsd], [20, usd(7)]);
  },
);

testInBothForms("one video that cannot be had, while others can, fails alone", async (run) => {
  let badPath;
  const faults = ({ route, path }) =>
    route === "download" && path === (badPath ??= path) ? { status: 500 } : undefined;
  const { client, ledger } = rig({ faults, latencyMs: 10 });
  function* untilOneFails() {
    for (let i = 0; !hasFailed; i++) yield { ...rows(1)[0], rowId: `row ${i}` };
  }
  let hasFailed = false;
  const options = { onFailure: () => hasFailed = true, onWarning() {} };
  const result = await run(client, untilOneFails(), collector(), options);
  assert.deepEqual([result.failed, result.ok], [1, ledger.debits - 1]);
});

/** A bucket of episodes that a test can take away, and a source and a sink on it. */
async function openBucket(count) {
  const server = await serve("s3", { quirks: {} });
  const options = { config: { ...s3Config(server.url), maxAttempts: 1 } };
  for (const { rowId, frameBytes, actionsBytes } of rows(count)) {
    for (const [extension, body] of [["png", frameBytes], ["npy", actionsBytes]]) {
      await (await fetch(`${server.url}/robots/in/${rowId}.${extension}`, { method: "PUT", body }))
        .text();
    }
  }
  return {
    source: () => framesFromS3("s3://robots/in", options),
    sink: () => rolloutsToS3("s3://robots/out", options),
    refuse: async (refusal) =>
      await (await fetch(`${server.url}/refuse`, { method: "POST", body: JSON.stringify(refusal) }))
        .text(),
    [Symbol.asyncDispose]: server.close,
  };
}

const BUCKET_FAULTS = [
  ["destination", { prefix: "out/", status: 500, code: "InternalError" }],
  ["destination", { prefix: "out/videos/", status: 503, code: "SlowDown" }],
  ["source", { prefix: "in/", status: 503, code: "SlowDown" }],
];

for (const [service, refusal] of BUCKET_FAULTS) {
  const name = `while ${refusal.prefix} answers ${refusal.code}, the run waits, and saves all`;
  testInBothForms(name, async (run) => {
    await using bucket = await openBucket(24);
    const { emulator, ledger } = rig({ idempotency: false });
    async function countSaved() {
      const saved = await bucket.sink().saved();
      return (await Promise.all(ids(rows(24)).map((id) => saved.get(id)))).filter(Boolean).length;
    }
    let outage;
    async function fetch(url, init) {
      if (ledger.debits >= 4) await (outage ??= bucket.refuse(refusal));
      return emulator.fetch(url, init);
    }
    const [options, seen] = watching({ concurrency: 2 });
    const running = run(rig({}, { fetch }).client, bucket.source(), bucket.sink(), options);
    await until(() => seen.waits.length > 0);
    await delay(150);
    assert.ok(ledger.debits - await countSaved().catch(() => 6) <= 4);
    await bucket.refuse(null);
    const result = await running;
    assert.deepEqual([result.ok, ledger.debits, seen.waits[0].service], [24, 24, service]);
    assert.equal(await countSaved(), 24);
  });
}

testInBothForms(
  "a source of one's own is waited for if it says that it will be back",
  async (run) => {
    let failures = 6;
    const listed = rows(3).map((row) => ({
      rowId: row.rowId,
      read: () =>
        failures-- > 0
          ? Promise.reject(new StorageError("The database is restarting", { isTransient: true }))
          : Promise.resolve(row),
    }));
    const source = createSource(() => Promise.resolve(listed));
    assert.equal((await run(rig().client, source, collector(), { onWarning() {} })).ok, 3);
  },
);

testInBothForms(
  "after outageWaitMs the run halts with the cause, and keeps its rows",
  async (run) => {
    for (const outageWaitMs of [0, 100]) {
      await using site = await openSite();
      const { client, ledger } = failingFrom(6, { status: 503 }, ["predict", "catalog"]);
      const [options, seen] = watching({ outageWaitMs });
      const { result } = await rejection(
        run(client, rows(30), site.sink("out"), options),
        ServerError,
        /503/,
      );
      assert.deepEqual([result.stoppedBy, (await site.table()).length], ["error", ledger.debits]);
      assert.ok(result.remaining >= 30 - ledger.debits - 4);
      assert.match(seen.warnings.at(-1), /^Gave up waiting for the engine/);
    }
  },
);

testInBothForms("stopSignal and closing the client each end the wait", async (run) => {
  for (const route of ["predict", "download"]) {
    for (const how of ["stopSignal", "close"]) {
      await using site = await openSite();
      const { client } = failingFrom(6, { drop: true, afterDebit: false }, [route]);
      const stop = new AbortController();
      const [options, seen] = watching({ stopSignal: stop.signal });
      const running = run(client, rows(30), site.sink("out"), options).catch((e) => e.result);
      await until(() => seen.waits.length > 0);
      await (how === "close" ? client.close() : stop.abort());
      const result = await running;
      assert.deepEqual([result.stoppedBy, result.failed], [how === "close" ? "error" : how, 0]);
      assert.equal((await site.table()).length, result.ok);
    }
  }
});

testInBothForms("a wrong address or key fails at once", async (run) => {
  const nowhere = rig({}, { fetch: () => Promise.reject(new TypeError("refused")) });
  const wrongKey = rig({ apiKey: "right" }, { apiKey: "wrong" });
  for (const [{ client }, Class] of [[nowhere, ServerError], [wrongKey, AuthError]]) {
    const { result } = await rejection(run(client, rows(2), collector()), Class);
    assert.deepEqual(result.warnings, []);
  }
});
