// The merge of a listing with a destination must pick the rows that a comparison of two sets would.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createSource, SpendCapError, StorageError } from "../../../mod.ts";
import { testInBothForms } from "../../support/forms.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { largeJob, numbered, PARTS, WORK } from "../../support/large_job.ts";
import { collector, ids, npy, png, rejection, rig, row } from "../../support/rig.ts";

const quiet = { onWarning() {}, progress: false };
const never = () => new Promise(() => {});

// Among these are characters that sort before and after "." and "/", that differ only in case, that
// make a name unsafe, and whose order in UTF-8 is not JavaScript's.
const piece = fc.constantFrom(..."aAb-.0/: ~", "\uff5e", "\u{1f916}");
const rowId = fc.array(piece, { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join(""))
  .filter((id) => !/(^|\/)[./]|\/$/.test(id));

const step = fc.record({
  added: fc.array(rowId, { maxLength: 25, size: "max" }),
  deletedVideos: fc.array(fc.nat(), { maxLength: 2 }),
  filesPerPage: fc.integer({ min: 1, max: 4 }),
  kind: fc.constantFrom("paired files", "paired files", "unsorted list"),
  end: fc.oneof(
    fc.constant({}),
    fc.record({ limit: fc.nat(8) }),
    fc.record({ stopAtCall: fc.nat(300) }),
    fc.record({ killAtCall: fc.nat(300) }),
  ),
});

/**
 * The rows that have a video, found without our table: by the journal entries that were written.
 */
function savedIds(objects, names) {
  return new Set([...names].filter(([, name]) => objects.has(`out/${name}`)).map(([id]) => id));
}

/** Runs once, as a process of its own would. Resolves to the ids that it read, and its result. */
async function runStep({ objects, names, client, rowsPerPart }, { filesPerPage, kind, end }) {
  const job = largeJob({ filesPerPage, rowsPerPart, objects });
  const [read, stop, abort] = [new Set(), new AbortController(), new AbortController()];
  let onKilled;
  const killed = new Promise((resolve) => onKilled = resolve);
  job.around = (verb, key, call) => {
    if (job.calls.length === end.stopAtCall) stop.abort();
    if (job.calls.length >= end.killAtCall) return abort.abort(), onKilled(), never();
    if (verb === "get" && key.startsWith("in/")) read.add(key.slice("in/".length, -".png".length));
    const result = call();
    const { row } = verb === "put" && key.includes("/journal/") ? job.readJson(key) : {};
    if (row) names.set(row.row_id, row.file_name);
    return result;
  };
  const source = kind === "paired files"
    ? job.source()
    : createSource(async () =>
      (await job.source().list()).sort((a, b) => a.version < b.version ? -1 : 1)
    );
  const signals = { stopSignal: stop.signal, signal: abort.signal };
  const running = client.predictMany(source, job.sink(), {
    ...quiet,
    ...signals,
    limit: end.limit,
  });
  const result = await Promise.race([
    running.catch((error) => assert.ok(abort.signal.aborted, error)),
    killed,
  ]);
  return { read, result };
}

test("runs buy exactly the rows that the destination lacks, for any ids, pages and ends", async () => {
  const last = { added: [], deletedVideos: [], filesPerPage: 2, kind: "paired files", end: {} };
  const steps = fc.array(step, { minLength: 1, maxLength: 5 });
  await fc.assert(
    fc.asyncProperty(steps, fc.integer({ min: 1, max: 6 }), async (steps, rowsPerPart) => {
      const job = largeJob();
      const { client, ledger } = rig();
      const world = { objects: job.bucket.objects, names: new Map(), client, rowsPerPart };
      const sourceIds = new Set();
      for (
        const each of [{ ...steps[0], added: ["m", ...steps[0].added] }, ...steps.slice(1), last]
      ) {
        job.addPairs(each.added.filter((id) => !sourceIds.has(id) && sourceIds.add(id)));
        const videos = job.bucket.keys("out/videos/");
        for (const index of each.deletedVideos) world.objects.delete(videos[index % videos.length]);
        const saved = savedIds(world.objects, world.names);
        const missing = [...sourceIds].filter((id) => !saved.has(id));

        const { read, result } = await runStep(world, each);
        assert.deepEqual([...read].filter((id) => saved.has(id)), []);
        if (!result) continue;
        assert.deepEqual(result.failures, []);
        if (!each.end.stopAtCall) {
          assert.equal(result.ok, Math.min(missing.length, each.end.limit ?? Infinity));
        }
        if (result.remaining !== null) assert.equal(result.remaining, missing.length - result.ok);
        if (!result.stoppedBy) assert.deepEqual([...read].sort(), missing.sort());
      }
      const table = await job.readTable("out/metadata.parquet");
      assert.deepEqual(ids(table), [...sourceIds].sort());
      assert.equal(new Set(table.map((row) => row.file_name.toLowerCase())).size, table.length);
      if (job.partKeys().length > 0) {
        assert.deepEqual(ids(await job.readParts()).sort(), ids(table));
      }
      assert.equal(ledger.debits, sourceIds.size);
    }),
    fuzzing(25),
  );
});

testInBothForms("the first purchase waits for one page, however long the listing", async (run) => {
  const callsBefore = [];
  for (const count of [30, 300]) {
    const job = largeJob({ filesPerPage: 10 });
    job.addPairs(numbered(count));
    const { emulator } = rig();
    const fetch = (url, init) => {
      if (init.method === "POST") callsBefore.push(job.calls.length);
      return emulator.fetch(url, init);
    };
    await run(rig({}, { fetch }).client, job.source(), job.sink(), { limit: 1, concurrency: 1 });
  }
  assert.deepEqual(callsBefore, [callsBefore[0], callsBefore[0]]);
});

testInBothForms("a small job of many pages is counted, and keeps no cursor", async (run) => {
  const job = largeJob();
  job.addPairs(numbered(40));
  const { client } = rig({ latencyMs: 5 });
  const totals = [];
  const options = { limit: 10, concurrency: 1, onProgress: ({ total }) => totals.push(total) };
  await run(client, job.source(), job.sink(), options);
  const { ok, reused, remaining } = await run(client, job.source(), job.sink(), options);
  assert.deepEqual([ok, reused, remaining, totals.at(-1)], [10, 10, 20, 40]);
  assert.equal(job.read(`${WORK}cursor.json`), undefined);
});

testInBothForms(
  "a large job goes on from its cursor, and still finds earlier rows",
  async (run) => {
    const job = largeJob({ rowsPerPart: 50 });
    job.addPairs(numbered(130));
    const { client, ledger } = rig({ idempotency: false, faults: [{ status: 422, skip: 3 }] });
    const tick = (limit) => run(client, job.source(), job.sink(), { limit, concurrency: 1 });
    const first = await tick(60);
    assert.deepEqual([first.ok, first.failed, first.remaining, first.stoppedBy], [
      59,
      1,
      null,
      "limit",
    ]);

    job.addPairs(["added later"]);
    job.put("in/ep_0001.npy", npy(9));
    const second = await tick(20);
    assert.ok(second.ok === 20 && second.reused <= 3, `${second.reused} rows were listed again`);

    const last = await tick(1000);
    assert.deepEqual([last.ok, last.total, last.remaining], [52, 131, 0]);
    assert.deepEqual(last.failures.map(({ rowId, error }) => [rowId, error.name]), [[
      "ep_0001",
      "ConflictError",
    ]]);
    assert.deepEqual([ledger.debits, job.read(`${WORK}cursor.json`)], [131, undefined]);
  },
);

test("a run with `ordered`, or with a damaged cursor, starts at the first row", async () => {
  for (const [cursor, ordered] of [['{"cursor":"ep_0003.png"}', true], ['{"cursor":7', false]]) {
    const job = largeJob();
    job.addPairs(numbered(8));
    job.put(`${WORK}cursor.json`, new TextEncoder().encode(cursor));
    await rig().client.predictMany(job.source(), job.sink(), { limit: 2, ordered });
    assert.deepEqual(ids(await job.readTable("out/metadata.parquet")), numbered(2));
  }
});

test("the cursor stays before a row that is paid for and not saved", async () => {
  const job = largeJob({ rowsPerPart: 50 });
  job.addPairs(numbered(120));
  const { emulator, ledger } = rig({ idempotency: false });
  let refusedPath;
  function fetch(url, init) {
    const { pathname } = new URL(url);
    if (pathname.includes("/videos/")) refusedPath ??= pathname;
    return pathname === refusedPath ? new Response("", { status: 403 }) : emulator.fetch(url, init);
  }
  const { client } = rig({}, { fetch });
  const tick = () => client.predictMany(job.source(), job.sink(), { limit: 30, concurrency: 1 });
  const [{ rowId }] = (await tick()).failures;
  refusedPath = "";
  await tick();
  assert.ok(job.read(`out/videos/${rowId}.mp4`));
  assert.equal(ledger.debits, job.bucket.keys("out/videos/").length);
});

test("a source's own pages need no order, and a repeated id in a page is refused", async () => {
  const listed = (index) => ({ rowId: row(index).rowId, read: () => Promise.resolve(row(index)) });
  const source = createSource({
    async *listFrom() {
      yield { rows: [listed(5), listed(2), listed(5)], cursor: "first" };
      yield { rows: [listed(1)] };
    },
  });
  const { ok, failures } = await rig().client.predictMany(source, collector());
  assert.deepEqual([ok, ids(failures)], [3, ["ep_0005"]]);
});

test("an estimate reports its progress, and counts no row as bought", async () => {
  const job = largeJob();
  job.addPairs(numbered(12));
  job.put("in/orphan.png", png());
  const { client } = rig();
  await client.predictMany(job.source(), job.sink(), { limit: 4 });
  const seen = [];
  const options = { resume: job.sink(), onProgress: (progress) => seen.push(progress) };
  assert.equal((await client.estimateCost(job.source(), options)).rows, 8);
  const { priced, reused, failed, total, ok, costUsd } = seen.at(-1);
  assert.deepEqual([priced, reused, failed, total, ok, costUsd], [8, 4, 1, 13, 0, 0]);
  assert.deepEqual([...new Set(seen.map(({ priced }) => priced))], [0, 1, 2, 3, 4, 5, 6, 7, 8]);
});

testInBothForms(
  "a paid row in a later page is fetched, though the cap allows no purchase",
  async (run) => {
    const job = largeJob();
    job.addPairs(numbered(1, 20));
    const { client, ledger, emulator } = rig({
      faults: [{ route: "download", status: 503, times: Infinity }],
    });
    await rejection(run(client, job.source(), job.sink(), { ...quiet, outageWaitMs: 0 }));
    emulator.clearFaults();
    job.addPairs(numbered(20));
    const { result } = await rejection(
      run(client, job.source(), job.sink(), { maxCostUsd: 0, concurrency: 1 }),
      SpendCapError,
    );
    assert.deepEqual([result.ok, result.remaining, ledger.debits], [1, 20, 1]);
  },
);

for (const [service, call] of [["source", "list in/"], ["destination", `get ${PARTS}part-`]]) {
  test(`a ${service} that goes away between two pages is waited for`, async () => {
    const job = largeJob();
    job.addPairs(numbered(24));
    const { client, ledger } = rig({ idempotency: false });
    await client.predictMany(job.source(), job.sink());
    await client.predictMany(job.source(), job.sink());
    job.addPairs(numbered(2, 24));
    job.calls.length = 0;

    const [source, sink, waits] = [job.source(), job.sink(), []];
    const { store } = service === "source" ? source.origin : sink.destination;
    const away = () => job.calls.length > 12 && waits.length === 0;
    const refusal = () => new StorageError("The bucket is away", { isTransient: true });
    const [list, get] = [store.list.bind(store), store.get.bind(store)];
    store.get = (key, options) =>
      `get out/${key}`.startsWith(call) && away() ? Promise.reject(refusal()) : get(key, options);
    store.list = async function* (...args) {
      for await (const file of list(...args)) {
        if (service === "source" && away()) throw refusal();
        yield file;
      }
    };
    const onProgress = ({ outage }) => outage && waits.push(outage.service);
    const { ok, reused } = await client.predictMany(source, sink, { ...quiet, onProgress });
    assert.deepEqual([ok, reused, ledger.debits, waits[0]], [2, 24, 26, service]);
  });
}
