import assert from "node:assert/strict";
import { test } from "node:test";
import * as dream from "../../../mod.ts";
import { delay, QUICK_RETRY, rejection, text } from "../../support/rig.ts";

const { Client, ServerError } = dream;

/** Makes a client whose server sends these replies in turn, and then repeats the last one. */
function scripted(answers, options = {}) {
  const calls = [];
  function fetch(url, init) {
    calls.push({ url, at: Date.now(), ...init });
    return answers[Math.min(calls.length, answers.length) - 1](init);
  }
  const client = new Client({
    baseUrl: "http://engine.test",
    apiKey: "dre_secret",
    retry: QUICK_RETRY,
    fetch,
    ...options,
  });
  return { client, calls };
}

const reply = (status, body = "", headers = {}) => () =>
  new Response(typeof body === "string" ? body : JSON.stringify(body), { status, headers });
const ok = reply(200, { status: "ok" });

test("each status has its class, and only temporary faults are retried", async () => {
  const cases = [
    [400, "ValidationError", 1],
    [401, "AuthError", 1],
    [402, "InsufficientCreditsError", 1],
    [403, "AuthError", 1],
    [404, "ValidationError", 1],
    [409, "ValidationError", 1],
    [422, "ValidationError", 1],
    [429, "RateLimitError", 3],
    [500, "ServerError", 1],
    [502, "ServerError", 3],
    [503, "ServerError", 3],
    [504, "ServerError", 3],
    [524, "ServerError", 3],
  ];
  for (const [status, name, attempts] of cases) {
    const { client, calls } = scripted([
      reply(status, { detail: "why" }, { "X-DreamEngine-Request-Id": "req_1" }),
    ]);
    const error = await rejection(client.healthz(), dream[name], /why/);
    assert.deepEqual(
      [error.statusCode, error.requestId, error.body, error.attempts, calls.length],
      [status, "req_1", '{"detail":"why"}', attempts, attempts],
    );
  }
});

test("an error's message is read from any kind of body, and is safe to print", async () => {
  const cases = [
    [
      { detail: [{ loc: ["body", "params"], msg: "Field required" }] },
      /body\.params: Field required/,
    ],
    [{ detail: { message: "nested" } }, /nested/],
    [{ title: "Problem", status: 400 }, /Problem/],
    ["<html><title>Bad Gateway</title><h1>…</h1></html>", /400: Bad Gateway$/],
    [
      { detail: "\u001b[2Jbad key dre_secret at https://cdn.test/v?sig=secret" },
      /\\u001b\[2Jbad key \[hidden\] at https:\/\/cdn.test\/v$/,
    ],
    ["", /HTTP 400$/],
  ];
  for (const [body, pattern] of cases) {
    const error = await rejection(
      scripted([reply(400, body)]).client.healthz(),
      dream.ValidationError,
      pattern,
    );
    assert.doesNotMatch(error.body, /secret/);
  }
});

test("a 402 carries the balance and the price, from mils or from cents", async () => {
  for (
    const [detail, expected] of [
      [{ balance_mils: 149, requested_mils: 245, balance_cents: 1 }, [
        149,
        245,
        1,
        3,
        0.0149,
        0.0245,
      ]],
      [{ balance_cents: 1, requested_cents: 3 }, [100, 300, 1, 3, 0.01, 0.03]],
    ]
  ) {
    const e = await rejection(
      scripted([reply(402, { detail })]).client.healthz(),
      undefined,
      /balance is \$0\.01.*dream topup/,
    );
    assert.deepEqual([
      e.balanceMils,
      e.requestedMils,
      e.balanceCents,
      e.requestedCents,
      e.balanceUsd,
      e.requestedUsd,
    ], expected);
  }
});

test("waits double up to their limit", async () => {
  const retry = { maxAttempts: 4, baseDelayMs: 30, maxDelayMs: 60, jitter: false };
  const { client, calls } = scripted([reply(503), reply(503), reply(503), ok], { retry });
  await client.healthz();
  [30, 60, 60].forEach((least, i) => assert.ok(calls[i + 1].at - calls[i].at >= least - 3));
});

test("Retry-After is waited out past maxDelayMs, and refused past its own limit", async () => {
  const { client, calls } = scripted([reply(503, "", { "Retry-After": "0.15" }), ok]);
  await client.healthz();
  assert.ok(calls[1].at - calls[0].at >= 145);

  const dated = {
    "Retry-After": "Wed, 21 Oct 2015 08:28:00 GMT",
    Date: "Wed, 21 Oct 2015 07:28:00 GMT",
  };
  for (const headers of [{ "Retry-After": "3600" }, dated]) {
    const long = scripted([reply(429, "", headers)]);
    const error = await rejection(long.client.healthz(), dream.RateLimitError, /wait 3600 s/);
    assert.deepEqual([error.retryAfterMs, long.calls.length], [3_600_000, 1]);
  }
});

test("the timeout covers a body that stalls, and a fetch that ignores its signal", async () => {
  let cancelled = 0;
  const stalled = () =>
    new Response(
      new ReadableStream({ start: (c) => c.enqueue(text("{")), cancel: () => void cancelled++ }),
    );
  for (const answer of [stalled, () => new Promise(() => {})]) {
    const { client, calls } = scripted([answer], { timeoutMs: 20 });
    await rejection(client.healthz(), ServerError, /timed out after 0.02 s/);
    assert.ok(calls.length === 3 && calls.every(({ signal }) => signal.aborted));
  }
  assert.equal(cancelled, 3);
});

test("an abort rejects with its own reason, in a request and in a wait", async () => {
  for (const answer of [() => new Promise(() => {}), reply(429, "", { "Retry-After": "500" })]) {
    const { client, calls } = scripted([answer]);
    const controller = new AbortController();
    const pending = rejection(client.healthz({ signal: controller.signal }));
    await delay(10);
    controller.abort("enough");
    assert.deepEqual([await pending, calls.length], ["enough", 1]);
  }
});

test("no raw fetch or parser error escapes", async () => {
  const fails = () =>
    Promise.reject(new TypeError("error sending https://engine.test/?token=secret"));
  const error = await rejection(
    scripted([fails]).client.healthz(),
    ServerError,
    /connection failed/,
  );
  assert.doesNotMatch(`${error.stack} ${error.cause}`, /secret/);
  await rejection(
    scripted([reply(200, "<html>")]).client.models.list(),
    ServerError,
    /expected the engine's JSON/,
  );
  await rejection(
    scripted([reply(200, { data: [{}] })]).client.models.list(),
    ServerError,
    /data\.0\.slug/,
  );
});

test("redirects are limited, and the API key is not sent to another origin", async () => {
  const away = scripted([reply(302, "", { Location: "http://other.test/x" }), ok]);
  await away.client.healthz();
  assert.deepEqual(away.calls.map(({ headers }) => headers.Authorization), [
    "Bearer dre_secret",
    undefined,
  ]);

  const loop = scripted([reply(303, "", { Location: "/healthz" })]);
  await rejection(loop.client.healthz(), ServerError, /more than 20 times/);
  assert.equal(loop.calls.length, 21);
});

test("a POST is never turned into a GET, or sent elsewhere, by a redirect", async () => {
  for (const [status, Location] of [[301, "/v2/topup"], [307, "http://other.test/"]]) {
    const { client, calls } = scripted([reply(status, "", { Location })]);
    await rejection(client.billing.topup({ amountUsd: 5 }), ServerError, /has moved/);
    assert.equal(calls.length, 1);
  }
});

test("a reply past its limit is refused without being read to its end", async () => {
  let sent = 0;
  const endless = (status) => () =>
    new Response(
      new ReadableStream({ pull: (c) => (sent++, c.enqueue(new Uint8Array(1 << 20))) }),
      { status },
    );
  await rejection(
    scripted([endless(200)]).client.healthz(),
    ServerError,
    /over the limit of 8 MiB/,
  );
  await rejection(scripted([endless(400)]).client.healthz(), dream.ValidationError);
  assert.ok(sent < 20);
});
