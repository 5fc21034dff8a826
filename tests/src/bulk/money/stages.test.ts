// The promises about money when other stages stand before or after `predictMany`.
// The engine here ignores idempotency keys, so a row that is sent twice is paid for twice.
import assert from "node:assert/strict";
import { test } from "node:test";
import {
  ConflictError,
  InputValidationError,
  SpendCapError,
  StorageError,
} from "../../../../mod.ts";
import { listedSource } from "../../../support/forms.ts";
import {
  collect,
  collector,
  delay,
  ids,
  npy,
  rejection,
  rig,
  rows,
  streamOf,
  until,
  usd,
} from "../../../support/rig.ts";
import { onWorkers } from "../../../support/servers.ts";
import { failingToSave, openSite } from "../../../support/stores.ts";

const NO_KEYS = { idempotency: false };

const mapping = (map) => new TransformStream({ transform: (item, out) => out.enqueue(map(item)) });
const buffering = (highWaterMark) => new TransformStream({}, { highWaterMark }, { highWaterMark });

/** Holds records until it has `size` of them or its input ends, and then lets them all go. */
function batching(size) {
  const held = [];
  const flush = (out) => held.splice(0).forEach((record) => out.enqueue(record));
  const transform = (record, out) => void (held.push(record) === size && flush(out));
  return new TransformStream({ transform, flush });
}

/** Ends the stream at the record after the last that it wants, as `@std/streams` does. */
function limiting(size) {
  let seen = 0;
  return new TransformStream({
    transform: (record, out) => ++seen > size ? out.terminate() : out.enqueue(record),
  });
}

function listening(options) {
  const warnings = [];
  return { warnings, options: { ...options, onWarning: (message) => warnings.push(message) } };
}

const slowCollector = () => collector({ write: () => delay(5) });
const capped = () =>
  listedSource(rows(20)).pipeThrough(rig().client.predictMany({ maxCostUsd: usd(10) }));

test("at the cap, every paid record passes the later stages, and then the pipe rejects", async () => {
  for (const stages of [[buffering(8)], [batching(4)], [batching(100), buffering(8)]]) {
    const sink = slowCollector();
    const records = stages.reduce((stream, stage) => stream.pipeThrough(stage), capped());
    const { result } = await rejection(records.pipeTo(sink), SpendCapError);
    assert.deepEqual([sink.records.length, result.ok], [10, 10]);
  }
});

test("at the cap, both branches of a tee get every paid record, and both reject", async () => {
  const [sinks, [fast, slow]] = [[collector(), slowCollector()], capped().tee()];
  await Promise.all([
    rejection(fast.pipeTo(sinks[0]), SpendCapError),
    rejection(slow.pipeThrough(buffering(8)).pipeTo(sinks[1]), SpendCapError),
  ]);
  assert.deepEqual(sinks.map(({ records }) => records.length), [10, 10]);
});

test("at the cap, a slow loop gets every paid record, and then throws", async () => {
  for (const records of [capped(), capped().pipeThrough(buffering(8))]) {
    let seen = 0;
    await rejection(
      (async () => {
        for await (const _ of records) await delay(5).then(() => seen++);
      })(),
      SpendCapError,
    );
    assert.equal(seen, 10);
  }
});

test("with resume, when one video cannot be saved, only that one is missing", async () => {
  for (const stages of [[], [buffering(8)], [batching(100)]]) {
    await using site = await openSite();
    const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
    const sink = failingToSave(site.sink("out"), "ep_0002");
    const stage = client.predictMany({ resume: sink });
    const records = [stage, ...stages]
      .reduce((stream, next) => stream.pipeThrough(next), listedSource(rows(30)));
    await rejection(records.pipeTo(sink), StorageError, /bad sector/);
    const { result } = await rejection(stage.result, StorageError);
    assert.deepEqual([ids(result.failures), result.ok], [["ep_0002"], ledger.debits - 1]);
    assert.equal((await site.table()).length, result.ok);
  }
});

test("without resume, a sink behind a stage still saves the other videos", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
  const sink = failingToSave(site.sink("out"), "ep_0002");
  const records = listedSource(rows(30)).pipeThrough(client.predictMany()).pipeThrough(
    buffering(8),
  );
  const { result } = await rejection(records.pipeTo(sink), StorageError, /bad sector/);
  assert.deepEqual([result.ok, (await site.table()).length], [
    ledger.debits - 1,
    ledger.debits - 1,
  ]);
});

test("resume names a sink behind other stages, which then resumes", async () => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const reads = [];
  for (const count of [3, 6]) {
    const sink = site.sink("out");
    await listedSource(rows(count), reads).pipeThrough(client.predictMany({ resume: sink }))
      .pipeThrough(mapping((record) => ({ ...record, metadata: { ...record.metadata, x: "y" } })))
      .pipeTo(sink);
  }
  assert.deepEqual([ledger.debits, reads.length], [6, 6]);
  assert.ok((await site.assertHolds(ids(rows(6)))).every(({ x }) => x === "y"));
});

test("a reader that leaves early is told what it has paid for and not received", async () => {
  const { client, ledger } = rig(NO_KEYS);
  const { warnings, options } = listening();
  const stage = client.predictMany(options);
  let seen = 0;
  for await (const _ of listedSource(rows(30)).pipeThrough(stage)) {
    if (++seen < 2) continue;
    await until(() => ledger.debits === 10);
    break;
  }
  assert.match(warnings.join(), /8 rows.*\$0\.0200.*"resume"/);
  const { ok, stoppedBy, remaining } = await stage.result;
  assert.deepEqual([ok, stoppedBy, remaining, ledger.debits], [2, "cancel", 28, 10]);
});

test("a limiting stage ends the pipe cleanly, with a warning", async () => {
  const { client } = rig(NO_KEYS);
  const { warnings, options } = listening();
  const [stage, sink] = [client.predictMany(options), collector()];
  await listedSource(rows(30)).pipeThrough(stage).pipeThrough(limiting(2)).pipeTo(sink);
  assert.deepEqual([sink.records.length, (await stage.result).stoppedBy], [2, "cancel"]);
  assert.match(warnings.join(), /\d+ rows.*\$0\.0\d+/);
});

test("with resume, what a reader leaves behind is saved", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
  const { warnings, options } = listening({ resume: site.sink("out") });
  const received = [];
  for await (const record of listedSource(rows(30)).pipeThrough(client.predictMany(options))) {
    if (received.push(record) === 2) break;
  }
  await site.assertHolds(ids(rows(ledger.debits)).filter((id) => !ids(received).includes(id)));
  assert.match(warnings.join(), new RegExp(`${ledger.debits - 2} rows.*saved`));
});

test("with resume, what a limiting stage leaves behind is saved", async () => {
  for (const before of [[], [buffering(3)]]) {
    await using site = await openSite();
    const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
    const sink = site.sink("out");
    const stage = client.predictMany({ resume: sink, onWarning() {} });
    await [stage, ...before, limiting(2)]
      .reduce((stream, next) => stream.pipeThrough(next), listedSource(rows(60))).pipeTo(sink);
    await site.assertHolds(ids(rows(ledger.debits)));
    assert.deepEqual([(await stage.result).ok, ledger.debits < 60], [ledger.debits, true]);
  }
});

test("a limiting stage loses nothing in silence, though our stage has handed over every record", async () => {
  for (const resume of ["the sink", "its twin", "nothing"]) {
    await using site = await openSite();
    const sink = site.sink("out");
    const { warnings, options } = listening({
      resume: { "the sink": sink, "its twin": site.sink("out") }[resume],
    });
    const stage = rig(NO_KEYS).client.predictMany(options);
    await [stage, buffering(1), batching(100), limiting(2)]
      .reduce((stream, next) => stream.pipeThrough(next), listedSource(rows(10))).pipeTo(sink);
    const saved = resume === "nothing" ? 2 : 10;
    assert.deepEqual([(await site.table()).length, (await stage.result).ok], [saved, saved]);
    assert.match(warnings.join(), /8 rows \(\$0\.0200\)/);
  }
});

test("a record that a stage has renamed is not saved again when the stream ends early", async () => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const sink = site.sink("out");
  await listedSource(rows(30)).pipeThrough(client.predictMany({ resume: sink, onWarning() {} }))
    .pipeThrough(mapping((record) => ({ ...record, rowId: `v2_${record.rowId}` })))
    .pipeThrough(limiting(3)).pipeTo(sink);
  assert.equal((await site.table()).length, ledger.debits);
});

test("with resume, records that a stage drops stay dropped, and a warning gives their cost", async () => {
  await using site = await openSite();
  const sink = site.sink("out");
  const { warnings, options } = listening({ resume: sink });
  const filter = new TransformStream({
    transform: (record, out) => void (record.rowId < "ep_0002" && out.enqueue(record)),
  });
  await listedSource(rows(30)).pipeThrough(rig().client.predictMany(options))
    .pipeThrough(filter).pipeTo(sink);
  await site.assertHolds(ids(rows(2)));
  assert.match(warnings.join(), /dropped 28 rows \(\$0\.0700\).*again/);
});

test("behind a tee, when one video cannot be saved, the buying stops and the others are saved", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
  const sink = failingToSave(site.sink("out"), "ep_0002");
  const [left, right] = listedSource(rows(60)).pipeThrough(client.predictMany({ resume: sink }))
    .tee();
  const [{ result }] = await Promise.all(
    [left.pipeTo(sink), right.pipeTo(collector())].map((pipe) => rejection(pipe, StorageError)),
  );
  assert.deepEqual([ids(result.failures), ledger.debits < 60], [["ep_0002"], true]);
  assert.deepEqual([result.ok, (await site.table()).length], Array(2).fill(ledger.debits - 1));
});

test("if the sink cannot be opened, every paid video goes to the resume sink", async () => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const sink = Object.assign(collector(), { open: () => Promise.reject(new Error("no disk")) });
  const stage = client.predictMany({ resume: site.sink("out"), onWarning() {} });
  await rejection(listedSource(rows(30)).pipeThrough(stage).pipeTo(sink), Error, /no disk/);
  await site.assertHolds(ids(rows(ledger.debits)));
});

test("the result rejects with the error of a later stage, as the pipe does", async () => {
  const error = new Error("mine");
  const stage = rig().client.predictMany({ onWarning() {} });
  const throwing = new TransformStream({ transform: () => Promise.reject(error) });
  const piping = listedSource(rows(30)).pipeThrough(stage).pipeThrough(throwing)
    .pipeTo(collector());
  assert.equal(await rejection(piping), error);
  assert.equal(await rejection(stage.result), error);
});

test("with resume, a stage that throws loses no paid video", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 10 });
  const sink = site.sink("out");
  const bug = new TypeError("x is not a function");
  const throwing = mapping((record) => {
    if (record.rowId === "ep_0003") throw bug;
    return record;
  });
  const piping = listedSource(rows(60))
    .pipeThrough(client.predictMany({ resume: sink, onWarning() {} }))
    .pipeThrough(throwing).pipeTo(sink);
  assert.equal(await rejection(piping), bug);
  await site.assertHolds(ids(rows(ledger.debits)));
});

test("closing the client never waits for a reader, and with resume saves what is unread", async () => {
  for (const resumes of [false, true]) {
    await using site = await openSite();
    const { client, ledger } = rig(NO_KEYS);
    const resume = resumes ? site.sink("out") : undefined;
    const stage = client.predictMany({ resume, onWarning() {} });
    const reader = listedSource(rows(30)).pipeThrough(stage).getReader();
    await reader.read();
    await until(() => ledger.debits === 9);
    await client.close();
    reader.releaseLock();
    const sink = collector();
    await rejection(stage.readable.pipeTo(sink), InputValidationError, /client is closed/);
    assert.equal(resumes ? (await site.table()).length : sink.records.length, 8);
  }
});

test("closing the client saves all that is paid for in a sink behind a stalled stage", async () => {
  await using site = await openSite();
  const { client, ledger } = rig(NO_KEYS);
  const sink = site.sink("out");
  let isStalled = true;
  const stalled = new TransformStream({
    transform: (record, out) => until(() => !isStalled).then(() => out.enqueue(record)),
  });
  const piping = rejection(
    listedSource(rows(30)).pipeThrough(client.predictMany({ resume: sink, onWarning() {} }))
      .pipeThrough(stalled).pipeTo(sink),
  );
  await until(() => ledger.debits === 8);
  await client.close();
  await site.assertHolds(ids(rows(8)));
  isStalled = false;
  assert.match((await piping).message, /client is closed/);
});

test("a sink behind a stage, with no resume, warns at the first row that it already has", async () => {
  await using site = await openSite();
  const { client } = rig(NO_KEYS);
  const { warnings, options } = listening();
  for (const expected of [0, 1]) {
    await listedSource(rows(4)).pipeThrough(client.predictMany(options))
      .pipeThrough(buffering(1)).pipeTo(site.sink("out"));
    assert.equal(warnings.length, expected);
  }
  assert.match(warnings[0], /already has the row "ep_000\d".*"resume"/);
});

test("a row's version survives a stage before ours, unless that stage changes the row", async () => {
  const changes = [
    [(row) => ({ ...row, metadata: { task: "grasp" } }), [3, 0, 0]],
    [(row) => ({ ...row, actionsBytes: npy(99) }), [0, 3, 3]],
    [(row) => (row.actionsBytes.fill(0, -4), row), [0, 3, 3]],
    [(row) => ({ ...row, seed: 7 }), [0, 3, 3]],
  ];
  for (const [change, expected] of changes) {
    await using site = await openSite();
    const { client } = rig(NO_KEYS);
    await listedSource(rows(3)).pipeThrough(mapping(change)).pipeThrough(client.predictMany())
      .pipeTo(site.sink("out"));
    const reads = [];
    const { reused, failed } = await client.predictMany(
      listedSource(rows(3), reads),
      site.sink("out"),
    );
    assert.deepEqual([reused, failed, reads.length], expected);
  }
});

test("a record says what it was made from, though a stage replaces its metadata", async () => {
  await using site = await openSite();
  const { client } = rig(NO_KEYS);
  await listedSource(rows(2)).pipeThrough(client.predictMany({ seed: 3 }))
    .pipeThrough(mapping((record) => ({ ...record, metadata: { mine: true } })))
    .pipeTo(site.sink("out"));
  const [{ mine, seed }] = await site.table();
  const { failures } = await client.predictMany(rows(2), site.sink("out"), { seed: 4 });
  assert.deepEqual([mine, seed, failures.length], [true, 3n, 2]);
  assert.ok(failures[0].error instanceof ConflictError);
});

test("a source that was cancelled, read to its end or piped before is used up", async () => {
  const { client, ledger } = rig(NO_KEYS);
  async function peek(source) {
    for await (const _ of source) break;
  }
  const pipe = (source) => source.pipeThrough(rig().client.predictMany()).pipeTo(collector());
  for (const use of [peek, collect, pipe]) {
    for (const stages of [[], [buffering(1)]]) {
      const source = listedSource(rows(3));
      await use(source);
      const records = [...stages, client.predictMany()]
        .reduce((stream, next) => stream.pipeThrough(next), source);
      await rejection(records.pipeTo(collector()), InputValidationError, /used up/);
    }
  }
  assert.equal(ledger.debits, 0);
});

test("a source that was read in part gives the rest of its rows", async () => {
  const source = listedSource(rows(3));
  const reader = source.getReader();
  await reader.read();
  reader.releaseLock();
  const records = await collect(source.pipeThrough(rig().client.predictMany({ ordered: true })));
  assert.deepEqual(ids(records), ids(rows(3)).slice(1));
});

test("the signal of pipeThrough ends the pipe with its reason, and paid videos are saved", async () => {
  const cases = [
    [listedSource, new Error("enough")],
    [listedSource, undefined],
    [streamOf, undefined],
    [streamOf, "enough"],
  ];
  for (const [sourceOf, reason] of cases) {
    await using site = await openSite();
    const { client, ledger } = rig({ ...NO_KEYS, latencyMs: 20 });
    const controller = new AbortController();
    const { signal } = controller;
    const piping = rejection(
      sourceOf(rows(60)).pipeThrough(client.predictMany(), { signal }).pipeTo(site.sink("out")),
    );
    await until(() => ledger.debits > 0);
    controller.abort(reason);
    assert.equal(await piping, signal.reason);
    assert.deepEqual([(await site.table()).length, ledger.debits < 60], [ledger.debits, true]);
  }
});

test("the signal of pipeTo ends the pipe with its reason, though the engine hangs", async () => {
  // Behind a stage the pipe is the runtime's own, and workerd sees an abort only at the next chunk.
  for (const stages of onWorkers ? [[]] : [[], [buffering(1)]]) {
    await using site = await openSite();
    const { client, ledger } = rig({ faults: [{ hang: true, times: Infinity }] });
    const controller = new AbortController();
    const records = [client.predictMany({ onWarning() {} }), ...stages]
      .reduce((stream, next) => stream.pipeThrough(next), listedSource(rows(9)));
    const piping = rejection(records.pipeTo(site.sink("out"), { signal: controller.signal }));
    await until(() => ledger.debits > 0);
    controller.abort(new Error("enough"));
    assert.equal(await piping, controller.signal.reason);
  }
});

test("a pipe resumes however it is put together", async () => {
  const ways = [
    async (source, stage, sink) => {
      const records = source.pipeThrough(stage);
      await delay(30);
      await records.pipeTo(sink);
    },
    async (source, stage, sink) => {
      const piping = stage.readable.pipeTo(sink);
      await delay(30);
      await Promise.all([source.pipeTo(stage.writable), piping]);
    },
    (source, { writable, readable }, sink) =>
      source.pipeThrough({ writable, readable }).pipeTo(sink),
    (source, stage, sink) => source.pipeThrough(stage).pipeTo(sink, { preventClose: true }),
  ];
  for (const pipe of ways) {
    await using site = await openSite();
    const { client, ledger } = rig(NO_KEYS);
    const reads = [];
    for (const _ of ["run", "rerun"]) {
      await pipe(listedSource(rows(3), reads), client.predictMany(), site.sink("out"));
    }
    assert.deepEqual([ledger.debits, reads.length], [3, 3]);
    await site.assertHolds(ids(rows(3)));
  }
});

test("several sources can be piped into one stage, and several runs into one plain sink", async () => {
  const { client } = rig();
  const sink = collector();
  const [first, second, third] = rows(3).map((row) => listedSource([row]));
  const stage = client.predictMany({ ordered: true });
  await first.pipeTo(stage.writable, { preventClose: true });
  await second.pipeTo(stage.writable);
  await stage.readable.pipeTo(sink, { preventClose: true });
  await third.pipeThrough(client.predictMany()).pipeTo(sink);
  assert.deepEqual(ids(sink.records), ids(rows(3)));
});

test("a later stage or a plain sink may await the result when its input ends", async () => {
  const { client } = rig();
  const [first, second] = [client.predictMany(), client.predictMany()];
  const summing = new TransformStream({
    transform() {},
    flush: async (out) => out.enqueue((await first.result).ok),
  });
  const sums = await collect(listedSource(rows(2)).pipeThrough(first).pipeThrough(summing));
  const sink = collector({ close: async () => void sums.push((await second.result).ok) });
  await listedSource(rows(3)).pipeThrough(second).pipeTo(sink);
  assert.deepEqual(sums, [2, 3]);
});

test("a run that fails while it plans cancels the stream that is piped into it", async () => {
  let isCancelled = false;
  const source = new ReadableStream({
    pull: (controller) => controller.enqueue(rows(1)[0]),
    cancel: () => void (isCancelled = true),
  });
  const saved = () => Promise.resolve({ get: () => Promise.reject(new Error("no database")) });
  const piping = source.pipeThrough(rig().client.predictMany())
    .pipeTo(Object.assign(collector(), { saved }));
  await rejection(piping, StorageError, /no database/);
  await until(() => isCancelled);
});

test("one branch of a tee can end early while the other is read later", async () => {
  const [first, second] = listedSource(rows(30)).pipeThrough(rig().client.predictMany()).tee();
  assert.equal((await collect(first.pipeThrough(limiting(2)))).length, 2);
  assert.equal((await collect(second)).length, 30);
});
