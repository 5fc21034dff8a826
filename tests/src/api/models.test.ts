import assert from "node:assert/strict";
import { test } from "node:test";
import {
  Client,
  decodeImage,
  encodePng,
  EngineError,
  InputValidationError,
  ModelNotActiveError,
  ModelNotFoundError,
  ServerError,
} from "../../../mod.ts";
import { npy, pixels, png, PRICE_MILS, rejection, rig } from "../../support/rig.ts";

const episode = { startFrame: png(), actions: npy() };

async function withModel(...args) {
  const parts = rig(...args);
  return { ...parts, model: await parts.client.models.active() };
}

test("models.list and models.get return handles with the spec and its shortcuts", async () => {
  const { client } = rig({ model: {} });
  const [active, inactive] = await client.models.list();
  const { slug, actionDim, chunkSize, resolution, modelSize, defaultNumSteps, spec } = await client
    .models.get(active.slug);
  assert.deepEqual([slug, actionDim, chunkSize, resolution, modelSize, defaultNumSteps], [
    "dreamdojo-2b-gr1",
    384,
    12,
    [480, 640],
    "2B",
    35,
  ]);
  assert.deepEqual([spec.pricePerFrameUsd, spec.upstreamProvider.shortName, spec.arch.embodiment], [
    0.0005,
    "Emulator",
    "gr1",
  ]);
  await rejection(inactive.predict(episode), ModelNotActiveError);
  await rejection(inactive.predictBatch({ ...episode, actions: [npy()] }), ModelNotActiveError);
  for (const missing of ["nope", "../status", "..", "a b?c"]) {
    await rejection(client.models.get(missing), ModelNotFoundError);
  }
});

test("a model needs only its slug, and may have fields that we do not know", async () => {
  const data = [{ slug: "bare", spec: null, links: null, news: 1 }, {
    slug: "b",
    benchmark: { psnr_delta_db: -0.5, speedup_x: 2 },
    links: { model_card: "u" },
  }];
  const client = new Client({
    baseUrl: "http://engine.test",
    fetch: () => Response.json({ data }),
  });
  const [bare, measured] = await client.models.list();
  assert.deepEqual([
    bare.active,
    bare.resolution,
    bare.spec.links,
    bare.spec.benchmark,
    bare.spec.arch.outputKind,
  ], [false, [0, 0], {}, null, "video"]);
  assert.deepEqual([
    measured.spec.benchmark.psnrDeltaDb,
    measured.spec.benchmark.speedupX,
    measured.spec.links,
  ], [-0.5, 2, { model_card: "u" }]);
  await rejection(client.models.active(), ModelNotActiveError, /"bare", "b"/);
});

test("model.predict gives each call its own key, which its retries share", async () => {
  const { model, ledger, seen } = await withModel({ faults: [{ drop: true }] });
  const [first, second] = [await model.predict(episode), await model.predict(episode)];
  const keys = seen("predict").map(({ headers }) => headers["idempotency-key"]);
  assert.ok(keys[0] === keys[1] && keys[1] !== keys[2] && first.id !== second.id);
  assert.equal(ledger.debits, 2);

  const again = await model.predict({ ...episode, idempotencyKey: keys[0] });
  assert.deepEqual([again.id, ledger.debits], [first.id, 2]);
});

test("model.predict takes every form of input, and they all give one video", async () => {
  const { model } = await withModel();
  const video = async (inputs) => (await model.predict({ ...episode, ...inputs })).bytes();
  const { width, height, data } = pixels();
  const count = width * height;
  const planar = data.map((_, i) => data[i % count * 3 + Math.floor(i / count)]);
  const rgba = Uint8ClampedArray.from(
    { length: count * 4 },
    (_, i) => i % 4 === 3 ? 9 : data[(i >> 2) * 3 + i % 4],
  );
  const values = Array.from({ length: 16 }, (_, i) => i / 1024);
  const nested = [0, 4, 8, 12].map((start) => values.slice(start, start + 4));
  const frameBytes = await encodePng(pixels());
  const expected = await video({ startFrame: frameBytes });
  for (
    const startFrame of [
      new Blob([frameBytes]),
      frameBytes.slice().buffer,
      { width, height, data: rgba },
      { data, shape: [height, width, 3] },
      { data: planar, shape: [3, height, width] },
      { data: Float32Array.from(planar, (v) => v / 255), shape: [1, 3, height, width] },
      { data: Float64Array.from(data), shape: [height, width, 3] },
    ]
  ) assert.deepEqual(await video({ startFrame }), expected);
  for (
    const actions of [
      new Blob([npy()]),
      nested,
      [nested],
      nested.map((row) => Float32Array.from(row)),
      Float64Array.from(values),
      { data: values, shape: [4, 4] },
    ]
  ) assert.deepEqual(await video({ actions }), await video({}));
});

test("model.predict refuses bad input before any request, and says how to fix it", async () => {
  const { model, seen } = await withModel();
  for (
    const [inputs, pattern] of [
      [{ actions: npy(0, 4, 3) }, /shape \(T, 4\), received \(4, 3\)/],
      [{ actions: npy(0, 4, 6) }, /Transpose/],
      [{ actions: npy(0, 5) }, /Cut them to 4 rows, or pad them to 6/],
      [{ actions: [[1, 2, 3, 4], [1, 2]] }, /every row to have 4 values/],
      [{ actions: [[1, 2, 3, 4], [1, 2, null, 4]] }, /only numbers, received null/],
      [{ actions: new Float32Array(9) }, /whole rows of 4/],
      [{ actions: undefined }, /received undefined/],
      [{ startFrame: 7 }, /received 7/],
      [{ startFrame: { data: new Uint8Array(5), shape: [12, 16, 3] } }, /5 values for the shape/],
      [
        { startFrame: { data: new Float32Array(576).fill(-1), shape: [12, 16, 3] } },
        /normalisation/,
      ],
      [{ startFrame: "https://files.test/a.png?sig=1" }, /files\.test\/a\.png"/],
      [{ seed: 1.5 }, /"seed" must be an integer/],
      [{ idempotencyKey: "a\nb" }, /UUID/],
    ]
  ) await rejection(model.predict({ ...episode, ...inputs }), InputValidationError, pattern);
  assert.equal(seen("predict").length, 0);
});

test("one 404 identifies an older server, and options it lacks are refused unpaid", async () => {
  const { model, ledger, seen } = await withModel({ olderServer: true });
  for (const extra of [{ score: true }, { mode: "async" }, { webhookUrl: "https://me.test/" }]) {
    await rejection(
      model.predict({ ...episode, ...extra }),
      InputValidationError,
      /Nothing was charged/,
    );
  }
  const rollout = await model.predict({ ...episode, seed: 3 });
  assert.deepEqual([
    rollout.model,
    rollout.seed,
    rollout.frameCount,
    rollout.resolution,
    rollout.costUsd,
  ], [model.slug, 3, 5, [12, 16], 0.0025]);
  assert.deepEqual(seen("predict").map(({ path }) => path), ["/v1/rollouts", "/v1/predict"]);
  assert.equal(ledger.spentMils, PRICE_MILS);
});

test("nothing but a 404 to the POST leads to the fallback", async () => {
  for (
    const faults of [[{ drop: true, times: 3 }], [{ status: 500 }], [{ redirects: 1 }, {
      route: "result",
      status: 404,
    }]]
  ) {
    const { model, seen } = await withModel({ faults });
    await rejection(model.predict(episode), ServerError);
    assert.ok(seen("predict").every(({ path }) => path === "/v1/rollouts"));
  }
});

test("a 200 that is not a whole mp4 is an EngineError, and is not bought again", async () => {
  const { model, ledger } = await withModel({
    olderServer: true,
    faults: [{ truncate: true, skip: 1 }],
  });
  const error = await rejection(model.predict(episode), EngineError, /cut short/);
  assert.deepEqual([error.requestId, ledger.debits], [ledger.entries.at(-1).id, 1]);
});

test("/v1/rollouts may answer with the video itself", async () => {
  const { model: plain, emulator } = await withModel();
  const video = await (await plain.predict(episode)).bytes();
  const headers = { "X-DreamEngine-Estimated-Charge-USD": "0.5", "X-DreamEngine-PSNR-dB": "21.5" };
  const fetch = (url, init) =>
    init.method === "POST" ? new Response(video, { headers }) : emulator.fetch(url, init);
  const rollout = await (await withModel({}, { fetch })).model.predict(episode);
  assert.deepEqual([rollout.costUsd, rollout.psnrDb, await rollout.bytes()], [0.5, 21.5, video]);
});

test("model.predictBatch keeps the order of submission, with the cost on the batch", async () => {
  const { model, ledger } = await withModel();
  const actions = Array.from({ length: 11 }, (_, k) => npy(k, 2 * (k + 1)));
  const batch = await model.predictBatch({ startFrame: png(), actions, seed: 4 });
  assert.deepEqual(
    [...batch].map(({ frameCount }) => frameCount),
    actions.map((_, k) => 2 * k + 3),
  );
  assert.deepEqual([batch.batchSize, batch.costUsd, batch.rollouts[0].costUsd], [
    11,
    ledger.spentMils / 10_000,
    0,
  ]);
  const single = await model.predict({ startFrame: png(), actions: actions[3], seed: 4 });
  assert.deepEqual(await batch.rollouts[3].bytes(), await single.bytes());

  const stacked = await model.predictBatch({
    startFrame: png(),
    actions: { data: new Float32Array(48), shape: [3, 4, 4] },
  });
  assert.equal(stacked.rollouts.length, 3);
  await rejection(
    model.predictBatch({ startFrame: png(), actions: [npy(), npy(0, 3)] }),
    InputValidationError,
    /^actions\[1\]/,
  );
  await rejection(
    model.predictBatch({ startFrame: png(), actions: [] }),
    InputValidationError,
    /at least one/,
  );
  await rejection(
    model.predictBatch({ startFrame: png(), actions: npy() }),
    InputValidationError,
    /Use predict/,
  );
});

test("a batch that is cut short still hands over the videos that arrived", async () => {
  const { model } = await withModel({ faults: [{ truncate: true }] });
  const error = await rejection(
    model.predictBatch({ startFrame: png(), actions: [0, 1, 2, 3].map((k) => npy(k)) }),
    EngineError,
    /expected 4 whole videos/,
  );
  assert.ok(error.cause.videos[0].length > 0 && error.cause.videos[3] === undefined);
});

test("client.predict and client.predictBatch send bytes unchanged", async () => {
  const { client } = rig();
  const one = await client.predict({ frameBytes: png(), actionsBytes: npy() });
  const many = await client.predictBatch({ frameBytes: png(), actionsBytesList: [npy(1), npy()] });
  assert.deepEqual([
    one.estimatedChargeUsd,
    one.frameCount,
    many.estimatedChargeUsd,
    many.batchSize,
  ], [0.0025, 5, 0.005, 2]);
  assert.deepEqual(many.rollouts[1].mp4Bytes, one.mp4Bytes);
  assert.equal(
    (await rejection(client.predict({ frameBytes: png(), actionsBytes: npy(0, 3) }))).statusCode,
    422,
  );
  await rejection(
    client.predictBatch({ frameBytes: png(), actionsBytesList: [] }),
    InputValidationError,
  );
  assert.deepEqual([await client.healthz(), (await client.status()).emulator], [
    { status: "ok" },
    true,
  ]);
});

test("client.specs returns the same form for old and new servers", async () => {
  const priced = { specs: [{ slug: "a", price_per_frame_usd: 1 }], default_price_usd_per_frame: 2 };
  for (
    const [json, price, fallback] of [[priced, 1, 2], [{ specs: ["a"] }, null, null], [
      ["a"],
      null,
      null,
    ]]
  ) {
    const client = new Client({ baseUrl: "http://engine.test", fetch: () => Response.json(json) });
    assert.deepEqual(await client.specs(), {
      specs: [{ slug: "a", pricePerFrameUsd: price }],
      defaultPriceUsdPerFrame: fallback,
    });
  }
});

test("fit: crop sends the centre of another size, at the model's", async () => {
  let sent;
  const { emulator } = rig();
  const fetch = (url, init) => {
    sent = init.body?.get("start_frame") ?? sent;
    return emulator.fetch(url, init);
  };
  const { model } = await withModel({}, { fetch });
  const data = Uint8Array.from(
    { length: 24 * 64 * 3 },
    (_, i) => Math.abs(Math.floor(i / 3) % 64 - 31.5) < 20 ? 200 : 0,
  );
  await model.predict({ ...episode, startFrame: { width: 64, height: 24, data }, fit: "crop" });
  const frame = await decodeImage(new Uint8Array(await sent.arrayBuffer()));
  assert.deepEqual([frame.width, frame.height, new Set(frame.data)], [16, 12, new Set([200])]);
});
