import assert from "node:assert/strict";
import { test } from "node:test";
import {
  AuthError,
  createSource,
  InputValidationError,
  ModelNotActiveError,
  ModelNotFoundError,
  StorageError,
  ValidationError,
} from "../../../mod.ts";
import {
  collect,
  collector,
  delay,
  ids,
  npy,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  until,
} from "../../support/rig.ts";

function* failingAfter(items) {
  yield* items;
  throw new Error("the database went away");
}

test("predictMany runs any kind of source into a plain sink", async () => {
  async function* generate() {
    yield* rows(6);
  }
  for (const source of [rows(6), streamOf(rows(6)), generate(), new Set(rows(6))]) {
    const { client, emulator } = rig({ latencyMs: 30 });
    let isClosed = false;
    const sink = collector({ close: () => isClosed = true });
    assert.deepEqual(await client.predictMany(source, sink, { concurrency: 2 }), {
      ok: 6,
      reused: 0,
      failed: 0,
      total: 6,
      remaining: 0,
      stoppedBy: null,
      costUsd: 0.015,
      unconfirmedUsd: 0,
      outputUri: "",
      failures: [],
      warnings: [],
    });
    assert.deepEqual([ids(sink.records).sort(), isClosed, emulator.peakConcurrency], [
      ids(rows(6)),
      true,
      2,
    ]);
  }
});

test("a record has the vendor's columns and ours, and keeps a source's of the same names", async () => {
  const { client, ledger } = rig();
  const metadata = { task: "grasp", status: "raw", _source_status: "older", seed: "s", row_id: 9 };
  const source = streamOf([row(0, { metadata, seed: 5 })]);
  const [record] = await collect(source.pipeThrough(client.predictMany({ seed: 1, numSteps: 8 })));
  const { engine_wall_ms, input_digest, ...rest } = record.metadata;
  assert.ok(engine_wall_ms > 0 && /^[\da-f]{64}$/.test(input_digest));
  assert.deepEqual(rest, {
    task: "grasp",
    _source__source_status: "raw",
    _source_status: "older",
    _source_seed: "s",
    _source_row_id: 9,
    request_id: ledger.entries.at(-1).id,
    spec: "dreamdojo-2b-gr1",
    estimated_charge_usd: 0.0025,
    status: 200,
    frame_count: 5,
    seed: 5,
    num_steps: 8,
    guidance: null,
    input_stamp: null,
    emulated: true,
  });
});

test("nothing is bought before the first read, and a stalled reader stops the buying", async () => {
  const { client, emulator, ledger } = rig();
  const stage = client.predictMany({ concurrency: 3, onWarning() {} });
  const reader = streamOf(rows(40)).pipeThrough(stage).getReader();
  await delay(50);
  assert.equal(emulator.requests.length, 0);
  for (const expected of [7, 8]) {
    await reader.read();
    await until(() => ledger.debits === expected);
    await delay(50);
    assert.equal(ledger.debits, expected);
  }
  await reader.cancel();
});

test("a slow row holds up no other, unless order is asked for", async () => {
  for (const ordered of [false, true]) {
    const { emulator, ledger } = rig();
    let first = true;
    const fetch = async (url, init) => {
      if (init.method === "POST" && first) {
        first = false;
        await until(() => ordered ? ledger.debits === 3 : sink.records.length === 11);
      }
      return emulator.fetch(url, init);
    };
    const sink = collector();
    await rig({}, { fetch }).client.predictMany(rows(12), sink, { concurrency: 2, ordered });
    const [head, ...tail] = ids(rows(12));
    if (ordered) assert.deepEqual(ids(sink.records), [head, ...tail]);
    else assert.equal(ids(sink.records).at(-1), head);
  }
});

test("a download does not hold one of the engine's slots", async () => {
  const { client, ledger } = rig({ faults: [{ route: "download", hang: true }] });
  const reader = streamOf(rows(2)).pipeThrough(client.predictMany({ concurrency: 1 })).getReader();
  assert.equal((await reader.read()).value.rowId, "ep_0001");
  assert.equal(ledger.debits, 2);
  await reader.cancel();
});

test("cancelling is prompt, reaches the source, and counts what was in flight as unconfirmed", async () => {
  const { client, ledger } = rig({ faults: [{ hang: true, times: Infinity }] });
  let isCancelled = false;
  let next = 0;
  const source = new ReadableStream({
    pull: (c) => c.enqueue(row(next++)),
    cancel: () => isCancelled = true,
  });
  const transform = client.predictMany({ concurrency: 2, onWarning() {} });
  const records = source.pipeThrough(transform).getReader();
  records.read();
  await until(() => ledger.debits === 2);
  await records.cancel();
  const { stoppedBy, unconfirmedUsd } = await transform.result;
  assert.deepEqual([stoppedBy, unconfirmedUsd, ledger.debits], ["cancel", 0.005, 2]);
  await until(() => isCancelled);
});

test("signal aborts either form at once with its reason, though all else hangs", async () => {
  for (const form of ["call", "pipe"]) {
    const { client, ledger } = rig({ faults: [{ hang: true, times: Infinity }] });
    const controller = new AbortController();
    const source = new ReadableStream({ start: (c) => c.enqueue(row(0)) });
    const { signal } = controller;
    const transform = form === "pipe" && client.predictMany({ signal });
    const running = rejection(
      transform
        ? source.pipeThrough(transform).pipeTo(collector())
        : client.predictMany(source, collector(), { signal }),
    );
    await until(() => ledger.debits === 1);
    const reason = new Error("enough");
    controller.abort(reason);
    assert.equal(await running, reason);
    if (transform) assert.equal(await rejection(transform.result), reason);
  }
  const { client, emulator } = rig();
  assert.equal(
    await rejection(
      client.predictMany(rows(1), collector(), { signal: AbortSignal.abort("early") }),
    ),
    "early",
  );
  assert.equal(emulator.requests.length, 0);
});

test("stopSignal buys no more, saves what is in flight, and resolves", async () => {
  const stop = new AbortController();
  const { client, ledger } = rig({ latencyMs: () => (ledger.debits === 3 && stop.abort(), 40) });
  const sink = collector();
  const result = await client.predictMany(rows(20), sink, {
    concurrency: 3,
    stopSignal: stop.signal,
  });
  assert.ok(ledger.debits < 10);
  assert.deepEqual([result.ok, sink.records.length, result.remaining, result.stoppedBy], [
    ledger.debits,
    ledger.debits,
    20 - ledger.debits,
    "stopSignal",
  ]);
});

test("stopSignal ends a wait for the server, since nothing is paid yet", async () => {
  const stop = new AbortController();
  const { client, seen } = rig({ faults: [{ status: 429, retryAfter: 500 }] });
  const running = client.predictMany(rows(5), collector(), {
    concurrency: 1,
    stopSignal: stop.signal,
  });
  await until(() => seen("predict").length === 1);
  stop.abort();
  const { total, remaining, unconfirmedUsd } = await running;
  assert.deepEqual([total, remaining, unconfirmedUsd], [0, 5, 0]);
});

test("skip goes on past a failed row, and halt ends with that row's error", async () => {
  const source = [row(0), row(1), row(2, { actionsBytes: npy(0, 3) }), row(3), row(4)];
  const told = [];
  const skipping = rig({ faults: [{ status: 422 }] });
  const result = await skipping.client.predictMany(source, collector(), {
    concurrency: 1,
    onFailure: (failure) => told.push(failure),
  });
  assert.deepEqual(
    result.failures.map(({ rowId, error, attempts }) => [rowId, error.name, attempts]),
    [
      ["ep_0000", "ValidationError", 1],
      ["ep_0002", "InputValidationError", 0],
    ],
  );
  assert.deepEqual([result.ok, result.total, told], [3, 5, result.failures]);

  const halting = rig({ latencyMs: 20 });
  const sink = collector();
  const error = await rejection(
    halting.client.predictMany(source, sink, { onError: "halt" }),
    InputValidationError,
    /^Row "ep_0002"/,
  );
  assert.deepEqual([
    error.result.ok,
    error.result.remaining,
    sink.records.length,
    halting.ledger.debits,
  ], [2, 2, 2, 2]);
});

test("401 and 403 halt even under skip, after the rows in flight are delivered", async () => {
  for (const status of [401, 403]) {
    const { client, ledger } = rig({
      latencyMs: 50,
      faults: [{ status, skip: 2, times: Infinity }],
    });
    const sink = collector();
    const error = await rejection(
      streamOf(rows(20)).pipeThrough(client.predictMany()).pipeTo(sink),
      AuthError,
    );
    assert.deepEqual([sink.records.length, error.result.ok, ledger.debits], [2, 2, 2]);
  }
});

test("when the source fails, the rows that it gave are delivered first", async () => {
  for (const form of ["call", "pipe"]) {
    const { client } = rig({ latencyMs: 10 });
    const [source, sink] = [streamOf(failingAfter(rows(5))), collector()];
    const running = form === "call"
      ? client.predictMany(source, sink)
      : source.pipeThrough(client.predictMany()).pipeTo(sink);
    const error = await rejection(running, StorageError, /database went away/);
    assert.deepEqual([sink.records.length, error.result.ok, error.cause.message], [
      5,
      5,
      "the database went away",
    ]);
  }
});

test("a bare pipe warns of its failures, unless someone is looking at them", async () => {
  const warnings = [];
  const source = () => streamOf([row(0, { error: new Error("unreadable") }), row(1)]);
  const options = { onWarning: (message) => warnings.push(message) };
  await source().pipeThrough(rig().client.predictMany(options)).pipeTo(collector());
  assert.match(warnings.pop(), /^1 row failed\. Row "ep_0000": .*unreadable/);

  const transform = rig().client.predictMany(options);
  const [{ failed }] = await Promise.all([
    transform.result,
    source().pipeThrough(transform).pipeTo(collector()),
  ]);
  assert.deepEqual([failed, warnings], [1, []]);
});

test("a run is refused unpaid for a wrong model, sink or argument", async () => {
  const { client, seen } = rig();
  const closed = collector();
  await closed.close();
  const broken = new WritableStream({
    start: (controller) => controller.error(new Error("no database")),
  });
  await rejection(
    client.predictMany(rows(1), collector(), { spec: "emulator-inactive" }),
    ModelNotActiveError,
  );
  await rejection(
    collect(streamOf(rows(1)).pipeThrough(client.predictMany({ spec: "nope" }))),
    ModelNotFoundError,
    /dreamdojo-2b-gr1/,
  );
  await rejection(client.predictMany(rows(1), closed), InputValidationError, /sink is closed/);
  await rejection(client.predictMany(rows(1), broken), StorageError, /no database/);
  await rejection(
    client.predictMany("episodes", collector()),
    InputValidationError,
    /framesFromDir/,
  );
  await rejection(client.predictMany(rows(1)), InputValidationError, /"sink"/);
  await rejection(
    client.predictMany(rows(1), collector(), { concurrency: 0 }),
    InputValidationError,
    /positive integer, received 0/,
  );
  await rejection(
    client.predictMany(rows(1), collector(), { shard: { index: 3, count: 3 } }),
    InputValidationError,
  );
  assert.equal(seen("predict").length, 0);
});

test("a malformed or repeated row fails alone, unpaid", async () => {
  const { client, ledger } = rig();
  const source = [
    row(0),
    null,
    row(1, { rowId: 5 }),
    row(2, { frameBytes: "a.png" }),
    row(3, { seed: "x" }),
    row(4, { rowId: "ep_0000" }),
    row(5),
  ];
  const result = await client.predictMany(source, collector());
  assert.ok(result.failures.every(({ error }) => error instanceof InputValidationError));
  assert.deepEqual([result.ok, result.failed, ledger.debits], [2, 5, 2]);
});

test("a wrong rowsHint does not make a stopped run look complete", async () => {
  const source = Object.assign(streamOf(rows(9)), { rowsHint: 2 });
  const { stoppedBy, remaining } = await rig().client.predictMany(source, collector(), {
    limit: 3,
  });
  assert.deepEqual([stoppedBy, remaining], ["limit", null]);
});

test("a run that is refused ends the plain sink that it was given", async () => {
  const { readable, writable } = new TransformStream();
  const reading = rejection(collect(readable), ModelNotFoundError);
  await rejection(
    rig().client.predictMany(rows(1), writable, { spec: "nope" }),
    ModelNotFoundError,
  );
  await reading;
});

test("among very many ids, only the repeated ones are taken for repeats", async () => {
  const listed = Array.from(
    { length: 30_002 },
    (_, i) => ({ rowId: String(i % 30_000), read: () => assert.fail("was read") }),
  );
  const source = createSource(() => Promise.resolve(listed));
  const { rows: count, failures } = await rig().client.estimateCost(source, { framesPerRow: 1 });
  assert.deepEqual([count, ids(failures)], [30_000, ["0", "1"]]);
});

test("limit buys the first new rows, and a limit that is not reached is no stop", async () => {
  const source = [row(0, { actionsBytes: npy(0, 3) }), ...rows(9).slice(1)];
  const sink = collector();
  const result = await rig().client.predictMany(source, sink, { limit: 3 });
  assert.deepEqual([ids(sink.records).sort(), result.stoppedBy, result.remaining], [
    ids(source.slice(1, 4)),
    "limit",
    5,
  ]);
  assert.equal(
    (await rig().client.predictMany(streamOf(rows(3)), collector(), { limit: 3 })).stoppedBy,
    null,
  );
});

test("shards split a source by id, always alike, and read only their own rows", async () => {
  const read = [];
  const source = createSource(() =>
    Promise.resolve(
      rows(30).map((each) => ({
        rowId: each.rowId,
        read: () => (read.push(each.rowId), Promise.resolve(each)),
      })),
    )
  );
  const parts = [];
  for (const index of [0, 1, 2]) {
    const sink = collector();
    await rig().client.predictMany(source, sink, { shard: { index, count: 3 } });
    parts.push(ids(sink.records).sort().map((id) => Number(id.slice(3))).join());
  }
  assert.deepEqual(read.sort(), ids(rows(30)));
  assert.deepEqual(parts, [
    "5,6,7,10,11,12,15,20,24,29",
    "1,3,4,8,9,14,17,19,21,27",
    "0,2,13,16,18,22,23,25,26,28",
  ]);
});

test("a sink of the user's own resumes by offering `saved`", async () => {
  const { client, seen } = rig();
  const first = collector();
  await client.predictMany(rows(3), first);
  const saved = new Map(
    first.records.map(({ rowId, metadata }) => [rowId, { digest: metadata.input_digest }]),
  );
  const sink = Object.assign(collector(), {
    uri: "db://videos",
    saved: () => Promise.resolve(saved),
  });
  const { ok, reused, outputUri } = await client.predictMany(rows(5), sink);
  assert.deepEqual([ok, reused, outputUri, seen("predict").length], [2, 3, "db://videos", 5]);
});

test("onProgress follows the run, and a callback that throws costs no row", async () => {
  const seen = [];
  const { client } = rig({ latencyMs: 5, faults: [{ status: 422 }] });
  const { warn } = console;
  console.warn = (message) => seen.push(message);
  const options = {
    onProgress: (progress) => seen.push(progress),
    onFailure: () => assert.fail("my bug"),
  };
  const result = await client.predictMany(rows(4), collector(), options).finally(() =>
    console.warn = warn
  );
  const { ok, failed, total, costUsd, rowsPerSecond, coldStart } = seen.findLast((each) =>
    each.total
  );
  assert.deepEqual([ok, failed, total, costUsd, rowsPerSecond > 0, coldStart], [
    3,
    1,
    4,
    0.0075,
    true,
    false,
  ]);
  assert.ok(
    result.failures[0].error instanceof ValidationError && seen.some((each) => /my bug/.test(each)),
  );
});

test("a first answer that is long in coming shows as a cold start", async () => {
  const { client, ledger } = rig({ faults: [{ hang: true }] });
  const controller = new AbortController();
  const onProgress = ({ coldStart }) => coldStart && controller.abort("cold");
  const running = rejection(
    client.predictMany(rows(1), collector(), { onProgress, signal: controller.signal }),
  );
  await until(() => ledger.debits === 1);
  const { now } = Date;
  Date.now = () => now() + 11_000;
  assert.equal(await running.finally(() => Date.now = now), "cold");
});

test("a run leaves no listener on the caller's signals", async () => {
  const { signal } = new AbortController();
  const listeners = new Set();
  signal.addEventListener = (_, listener) => listeners.add(listener);
  signal.removeEventListener = (_, listener) => listeners.delete(listener);
  const { client } = rig({ faults: [{ drop: true }] });
  await client.predictMany(rows(10), collector(), { signal, stopSignal: signal });
  await streamOf(rows(10)).pipeThrough(client.predictMany({ signal, stopSignal: signal })).pipeTo(
    collector(),
  );
  assert.equal(listeners.size, 0);
});
