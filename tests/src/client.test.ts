import assert from "node:assert/strict";
import { test } from "node:test";
import * as dream from "../../mod.ts";
import { collector, npy, png, rejection, rig, rows } from "../support/rig.ts";

const { Client, InputValidationError } = dream;

async function firstRequest(options) {
  let seen;
  const fetch = (url, init) => {
    seen = { url, ...init };
    return Response.json({});
  };
  await new Client({ baseUrl: "http://127.0.0.1:1", ...options, fetch }).healthz();
  return seen;
}

test("Client has the vendor's defaults, and sends nothing when it is made", () => {
  const client = new Client({ fetch: () => assert.fail("sent a request") });
  assert.equal(client.baseUrl, "https://api.dreamengines.run");
  assert.equal(client.timeoutMs, 300_000);
  assert.deepEqual(client.retry, {
    maxAttempts: 3,
    baseDelayMs: 250,
    maxDelayMs: 4000,
    jitter: true,
    maxRetryAfterMs: 600_000,
  });
});

test("Client sends its key and its name, and lifts Bun's own timeout", async () => {
  const { headers, timeout } = await firstRequest({ apiKey: "dre_a.b/c=" });
  assert.equal(headers.Authorization, "Bearer dre_a.b/c=");
  assert.ok(headers["User-Agent"].startsWith(`dream-engine-ts/${dream.VERSION} `));
  assert.equal(timeout, false);
});

test("Client takes keys as people paste them", async () => {
  for (
    const apiKey of [" dre_k\n", '"dre_k"', "'dre_k'\r\n", "“dre_k”", "\ufeffdre_k", "Bearer dre_k"]
  ) {
    assert.equal((await firstRequest({ apiKey })).headers.Authorization, "Bearer dre_k");
  }
  for (const apiKey of ["", "  ", '""']) {
    assert.equal((await firstRequest({ apiKey })).headers.Authorization, undefined);
  }
});

test("Client refuses a key that no header can carry, without showing it", () => {
  for (
    const options of [{ apiKey: "dre_secret\nX-Other: 1" }, { apiKey: "dre_secret…" }, "dre_secret"]
  ) {
    assert.throws(
      () => new Client(options),
      (error) => error instanceof InputValidationError && !error.message.includes("secret"),
    );
  }
});

test("Client takes base URLs as people paste them", async () => {
  const cases = {
    " https://engine.test/ \n": "https://engine.test/healthz",
    '"engine.test"': "https://engine.test/healthz",
    "engine.test:8443/team//": "https://engine.test:8443/team/healthz",
    "localhost:8787": "http://localhost:8787/healthz",
    "127.0.0.1:8787": "http://127.0.0.1:8787/healthz",
  };
  for (const [baseUrl, url] of Object.entries(cases)) {
    assert.equal((await firstRequest({ baseUrl })).url, url);
  }
  for (
    const baseUrl of [
      "ftp://engine.test",
      "not a url",
      "https://me:secret@engine.test",
      "https://engine.test?key=secret",
    ]
  ) {
    assert.throws(
      () => new Client({ baseUrl }),
      (error) => /base URL/.test(error.message) && !error.message.includes("secret"),
    );
  }
});

test("Client refuses bad and mistyped options", () => {
  assert.throws(
    () => new Client({ timeoutMs: 0 }),
    /"timeoutMs" must be a number above 0, received 0/,
  );
  assert.throws(() => new Client({ retry: { maxAttempts: 1.5 } }), InputValidationError);
  assert.throws(() => rig().client.predictMany({ maxCost: 5 }), /no option "maxCost".*maxCostUsd/);
});

test("a closed client refuses new work, but still downloads what is paid for", async () => {
  const { client, emulator } = rig();
  let rollout;
  {
    await using scoped = client;
    rollout = await (await scoped.models.active()).predict({ startFrame: png(), actions: npy() });
  }
  await rejection(client.models.list(), InputValidationError, /closed/);
  await rejection(client.predictMany(rows(1), collector()), InputValidationError, /closed/);
  emulator.expireUrls();
  assert.ok((await rollout.bytes()).length > 0);
});

test("every error is a DreamError that is named after its class", () => {
  const classes = Object.entries(dream).filter(([name]) => name.endsWith("Error"));
  assert.equal(classes.length, 13);
  for (const [name, Class] of classes) {
    const error = new Class("message", { requestId: "req_1" });
    assert.ok(error instanceof dream.DreamError);
    assert.deepEqual([error.name, JSON.parse(JSON.stringify(error)).message, error.requestId], [
      name,
      "message",
      "req_1",
    ]);
  }
});
