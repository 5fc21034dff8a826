import assert from "node:assert/strict";
import { test } from "node:test";
import { parquetWriteBuffer } from "hyparquet-writer";
import { ConflictError, createSource, InputValidationError, StorageError } from "../../../mod.ts";
import {
  collect,
  ids,
  npy,
  png,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  text,
} from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

const quiet = { onWarning() {} };
const counts = ({ ok, reused, failed }) => [ok, reused, failed];
const buy = (source, options) =>
  collect(streamOf(source).pipeThrough(rig().client.predictMany(options)));

/** A video with no mark of the emulator's, as the real engine would make. */
function unmarked(mp4Bytes) {
  return mp4Bytes.map((byte, i) => i === 40 ? 0x20 : byte);
}

/** A client that cannot tell its emulator from the real engine. */
function realRig() {
  const { emulator, ledger } = rig({ idempotency: false });
  async function fetch(url, init) {
    const reply = await emulator.fetch(url, init);
    reply.headers.delete("x-dream-emulator");
    return url.includes("/videos/")
      ? new Response(unmarked(new Uint8Array(await reply.arrayBuffer())))
      : reply;
  }
  return { client: rig({}, { fetch }).client, ledger };
}

testOnEveryStore(
  "a rerun buys only what is missing or failed, and leaves one table",
  async (site) => {
    await site.writeRows(rows(4));
    const { client, ledger } = rig({ idempotency: false, faults: [{ status: 500, skip: 1 }] });
    const run = () => client.predictMany(site.source("in"), site.sink("out"), { concurrency: 1 });

    const first = await run();
    assert.deepEqual(counts(first), [3, 0, 1]);
    const [{ failed_at, ...failure }] = await site.failures();
    assert.ok(Date.parse(failed_at) > 0 && failure.request_id.startsWith("req_"));
    const { message, requestId: request_id } = first.failures[0].error;
    assert.deepEqual(failure, {
      row_id: "ep_0001",
      error: "ServerError",
      message,
      status: 500,
      request_id,
      attempts: 1,
    });

    await site.writeRows(rows(6).slice(4));
    await site.store.delete(["out/videos/ep_0002.mp4"]);
    await site.write({
      "out/videos/ep_0003.mp4": (await site.read("out/videos/ep_0003.mp4")).subarray(0, 100),
    });
    assert.deepEqual(counts(await run()), [5, 1, 0]);
    await site.assertHolds(ids(rows(6)));
    assert.deepEqual(await site.keys("out"), [
      "out/.dream/format.json",
      "out/metadata.parquet",
      ...ids(rows(6)).map((id) => `out/videos/${id}.mp4`),
    ]);

    const { version } = await site.store.get("out/metadata.parquet");
    assert.deepEqual([counts(await run()), ledger.debits], [[0, 6, 0], 8]);
    assert.equal((await site.store.get("out/metadata.parquet")).version, version);
  },
);

testOnEveryStore("three shards share a destination, and end with one table", async (site) => {
  await site.writeRows(rows(9));
  const { client, ledger } = rig({ idempotency: false });
  await Promise.all(
    [0, 1, 2].map((index) =>
      client.predictMany(site.source("in"), site.sink("out"), { shard: { index, count: 3 } })
    ),
  );
  await site.assertHolds(ids(rows(9)));
  assert.equal(ledger.debits, 9);
});

testOnEveryStore("two runs can use one sink object at the same time", async (site) => {
  const { client } = rig({ idempotency: false, latencyMs: 10 });
  const [sink, all] = [site.sink("out"), rows(12)];
  const results = await Promise.all(
    [all.slice(0, 2), all.slice(2)].map((part) => client.predictMany(part, sink)),
  );
  assert.deepEqual(results.map(({ ok }) => ok), [2, 10]);
  assert.equal((await client.predictMany(rows(13), site.sink("out"))).ok, 1);
  await site.assertHolds(ids(rows(13)));
});

test("a rerun reads no row that has not changed", async () => {
  await using site = await openSite();
  await site.writeRows(rows(3));
  const { client } = rig();
  await client.predictMany(site.source("in"), site.sink("out"));
  const listed = (await site.source("in").list()).map(({ rowId, version }) => ({
    rowId,
    version,
    read: () => assert.fail("was read"),
  }));
  const source = Object.assign(streamOf([]), { list: () => Promise.resolve(listed) });
  assert.deepEqual(counts(await client.predictMany(source, site.sink("out"))), [0, 3, 0]);
});

test("changed inputs or settings are a conflict, unpaid, until overwrite is set", async () => {
  await using site = await openSite();
  await site.writeRows(rows(3));
  const { client, ledger } = rig({ idempotency: false });
  const run = (options) => client.predictMany(site.source("in"), site.sink("out"), options);
  await run();
  const old = await site.read("out/videos/ep_0001.mp4");

  await site.writeRows([row(0), row(1, { actionsBytes: npy(99) })]);
  const result = await run();
  assert.ok(result.failures[0].error instanceof ConflictError);
  assert.deepEqual([counts(result), ids(await site.failures())], [[0, 2, 1], ["ep_0001"]]);
  for (const settings of [{ seed: 1 }, { numSteps: 2 }, { guidance: 0 }]) {
    assert.deepEqual(counts(await run(settings)), [0, 0, 3]);
  }
  assert.deepEqual([ledger.debits, await site.read("out/videos/ep_0001.mp4")], [3, old]);

  assert.deepEqual([counts(await run({ overwrite: true })), counts(await run())], [[1, 2, 0], [
    0,
    3,
    0,
  ]]);
  assert.notDeepEqual(await site.read("out/videos/ep_0001.mp4"), old);
  assert.deepEqual([ledger.debits, await site.failures()], [4, []]);
  await site.assertHolds(ids(rows(3)));
});

test("the transform resumes through `resume`, with the same sink or another for the same folder", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ idempotency: false });
  for (const [count, isTwin] of [[2, false], [4, true], [4, false]]) {
    const sink = site.sink("out");
    const transform = client.predictMany({ resume: isTwin ? site.sink("out") : sink });
    await streamOf(rows(count)).pipeThrough(transform).pipeTo(sink);
    assert.deepEqual([
      (await transform.result).total,
      (await transform.result).outputUri,
      ledger.debits,
    ], [count, sink.uri, count]);
    await site.assertHolds(ids(rows(count)));
  }
});

test("a bare pipe keeps earlier rows, and sets a conflicting video aside", async () => {
  await using site = await openSite();
  await streamOf(await buy(rows(2))).pipeTo(site.sink("out"));
  const kept = await site.read("out/videos/ep_0001.mp4");
  const records = await buy([row(0), row(1, { seed: 9 }), row(2)], { ordered: true });
  const error = await rejection(
    streamOf(records).pipeTo(site.sink("out")),
    ConflictError,
    /"ep_0001"/,
  );
  const [aside] = await site.keys("out/.dream/conflicts");
  assert.ok(error.message.includes(aside.slice("out/".length)));
  assert.deepEqual([await site.read(aside), await site.read("out/videos/ep_0001.mp4")], [
    records[1].mp4Bytes,
    kept,
  ]);
  await site.assertHolds(ids(rows(3)));
});

test("two writers that race for one row keep both videos, and list the winner", async () => {
  await using site = await openSite();
  const [[one], [other]] = [await buy([row(0)]), await buy([row(0, { seed: 9 })])];
  const writers = [await site.sink("out").open(), await site.sink("out").open()];
  await writers[0].save(one);
  await rejection(writers[1].save(other), ConflictError);
  await Promise.all(writers.map((writer) => writer.close()));
  const [listed] = await site.assertHolds(["ep_0000"]);
  assert.deepEqual([listed.seed, await site.read(`out/${listed.file_name}`)], [0n, one.mp4Bytes]);
  assert.equal((await site.keys("out/.dream/conflicts")).length, 1);
});

test("rows that a dead writer saved are kept; its damaged and unfinished entries are not trusted", async () => {
  await using site = await openSite();
  const writer = await site.sink("out").open();
  for (
    const record of await buy(
      rows(3).map((each) => ({ ...each, metadata: { big: 2n ** 60n, list: [["x"]] } })),
    )
  ) await writer.save(record);
  await site.store.delete(["out/videos/ep_0001.mp4"]);
  await site.write({
    "out/videos/ep_0002.mp4": text("half"),
    "out/.dream/tables/metadata.parquet/journal/0000000000001-torn.json": text(
      '{"row":{"row_id":"ep_0003","file_na',
    ),
  });
  assert.deepEqual(counts(await rig().client.predictMany(rows(4), site.sink("out"))), [3, 1, 0]);
  const [first] = await site.assertHolds(ids(rows(4)));
  assert.deepEqual([first.big, first.list], [2n ** 60n, [["x"]]]);
  assert.deepEqual(await site.keys("out/.dream/tables"), []);
});

test("an overwrite that dies before its video leaves the old row, though the sizes are equal", async () => {
  await using site = await openSite();
  const { client } = rig();
  await client.predictMany([row(0)], site.sink("out"));
  const old = await site.read("out/videos/ep_0000.mp4");
  const [record] = await buy([row(0, { seed: 1 })], { overwrite: true });
  assert.equal(record.mp4Bytes.length, old.length);
  await (await site.sink("out").open()).save(record);
  await site.write({ "out/videos/ep_0000.mp4": old });
  assert.deepEqual(counts(await client.predictMany([row(0, { seed: 1 })], site.sink("out"))), [
    0,
    0,
    1,
  ]);
  assert.deepEqual(counts(await client.predictMany([row(0)], site.sink("out"))), [0, 1, 0]);
});

test("a destination of the vendor's is continued by id, and the run says so", async () => {
  await using site = await openSite();
  const videos = (await buy(rows(4), { ordered: true })).map(({ mp4Bytes }) => unmarked(mp4Bytes));
  const listed = ["ep_0000", "ep_0001"];
  const columnData = [
    { name: "row_id", data: listed, type: "STRING" },
    { name: "file_name", data: listed.map((id) => `videos/${id}.mp4`), type: "STRING" },
    { name: "score", data: [1, 2], type: "DOUBLE" },
    { name: "frame_count", data: ["theirs", "theirs"], type: "STRING" },
  ];
  await site.write({
    "out/metadata.parquet": new Uint8Array(parquetWriteBuffer({ columnData })),
    "out/videos/ep_0000.mp4": videos[0],
    "out/videos/ep_0001.mp4": videos[1].subarray(0, 500),
    "out/videos/ep_0002.mp4": videos[2],
    "out/videos/ep_0003.mp4": videos[3].subarray(0, 500),
  });
  const { client, ledger } = realRig();
  const source = rows(5).map((each) => ({ ...each, metadata: { task: "grasp" } }));
  assert.equal((await client.estimateCost(source, { resume: site.sink("out") })).rows, 3);
  const result = await client.predictMany(source, site.sink("out"), quiet);
  assert.deepEqual([counts(result), ledger.debits], [[3, 2, 0], 3]);
  assert.match(result.warnings[0], /2 rows by id alone/);
  assert.deepEqual(
    Object.keys((await site.table("out/.dream/tables/metadata.parquet", "original.parquet"))[0]),
    columnData.map(({ name }) => name),
  );
  const [first, , adopted] = await site.assertHolds(ids(rows(5)));
  assert.deepEqual([first.score, first._source_frame_count, first.frame_count, adopted.task], [
    1,
    "theirs",
    5n,
    "grasp",
  ]);
  assert.deepEqual(counts(await client.predictMany(source, site.sink("out"), quiet)), [0, 5, 0]);
});

test("a real run never reuses the emulator's videos, and the emulator never replaces real ones", async () => {
  await using site = await openSite();
  const [fake, real] = [rig(), realRig()];
  await fake.client.predictMany(rows(2), site.sink("out"));
  await site.write({ "out/videos/ep_0002.mp4": await site.read("out/videos/ep_0000.mp4") });
  assert.deepEqual(counts(await real.client.predictMany(rows(3), site.sink("out"))), [3, 0, 0]);
  assert.deepEqual(
    counts(await fake.client.predictMany(rows(3), site.sink("out"), { seed: 1, overwrite: true })),
    [0, 0, 3],
  );
  assert.ok((await site.assertHolds(ids(rows(3)))).every(({ emulated }) => emulated === false));
});

test("the layout options are honoured, and cannot lead out of the destination", async () => {
  await using site = await openSite();
  const { client } = rig();
  await client.predictMany(
    rows(1),
    site.sink("out", { videosSubdir: "clips/", metadataFilename: "t.parquet" }),
  );
  const result = await client.predictMany(
    rows(2),
    site.sink("out", { metadataFilename: "t.parquet" }),
  );
  assert.deepEqual([
    counts(result),
    (await site.table("out", "t.parquet")).map((each) => each.file_name),
  ], [[1, 1, 0], ["clips/ep_0000.mp4", "videos/ep_0001.mp4"]]);
  for (const videosSubdir of ["../up", "/abs", "", ".dream"]) {
    assert.throws(() => site.sink("out", { videosSubdir }), InputValidationError);
  }
});

test("a table that is not ours, or a format from a later release, is refused unpaid and untouched", async () => {
  for (
    const [key, content, pattern] of [
      ["out/metadata.parquet", png(), /Move it away/],
      [
        "out/metadata.parquet",
        new Uint8Array(parquetWriteBuffer({ columnData: [{ name: "x", data: [1] }] })),
        /no "row_id"/,
      ],
      ["out/.dream/format.json", text('{"version":2}'), /Update @dream\/engine/],
      ["out/.dream/format.json", text('{"version":3,"splitTables":[]}'), /Update @dream\/engine/],
    ]
  ) {
    await using site = await openSite();
    await site.write({ [key]: content });
    const { client, ledger } = rig();
    await rejection(client.predictMany(rows(1), site.sink("out")), StorageError, pattern);
    assert.deepEqual([ledger.debits, [...await site.read(key)]], [0, [...content]]);
  }
});

test("a video that was tagged since is kept, and is not bought again", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ idempotency: false });
  await client.predictMany(rows(1), site.sink("out"));
  const tagged = Uint8Array.of(
    ...await site.read("out/videos/ep_0000.mp4"),
    0,
    0,
    0,
    8,
    ...text("free"),
  );
  await site.write({ "out/videos/ep_0000.mp4": tagged });
  assert.deepEqual(counts(await client.predictMany(rows(1), site.sink("out"))), [0, 1, 0]);
  assert.deepEqual([ledger.debits, (await site.table())[0].video_bytes], [
    1,
    BigInt(tagged.length),
  ]);
});

test("an entry whose video lost a race is not trusted, though it is newer and the sizes are equal", async () => {
  await using site = await openSite();
  const [[winner], [loser]] = [
    await buy([row(0)]),
    await buy([row(0, { seed: 9 })], { overwrite: true }),
  ];
  await (await site.sink("out").open()).save(winner);
  await (await site.sink("other").open()).save(loser);
  const [entry] = await site.keys("other/.dream/tables");
  await site.write({ [entry.replace("other/", "out/")]: await site.read(entry) });
  assert.deepEqual(counts(await rig().client.predictMany([row(0)], site.sink("out"))), [0, 1, 0]);
  assert.equal((await site.table())[0].seed, 0n);
});

test("a second table in one destination does not take the first one's videos for its own", async () => {
  await using site = await openSite();
  const { client } = rig();
  await client.predictMany(rows(2), site.sink("out"));
  const kept = await site.read("out/videos/ep_0000.mp4");
  const second = () =>
    client.predictMany(rows(2), site.sink("out", { metadataFilename: "b.parquet" }), { seed: 1 });
  assert.deepEqual([counts(await second()), counts(await second())], [[2, 0, 0], [0, 2, 0]]);
  assert.deepEqual([
    await site.read("out/videos/ep_0000.mp4"),
    (await site.keys("out/videos")).length,
  ], [kept, 4]);
});

test("a file that changes between its listing and its reading is not saved under the listed version", async () => {
  await using site = await openSite();
  await site.writeRows(rows(1));
  const listed = await site.source("in").list();
  await site.writeRows([row(0, { actionsBytes: npy(7) })]);
  await rig().client.predictMany(
    Object.assign(streamOf([]), { list: () => Promise.resolve(listed) }),
    site.sink("out"),
  );
  assert.equal((await site.table())[0].input_stamp, null);
});

test("a stream whose rows keep failing gets further on each run", async () => {
  await using site = await openSite();
  const { emulator } = rig();
  const fetch = (url, init) =>
    /666/.test(init.body?.get("params"))
      ? new Response("", { status: 422 })
      : emulator.fetch(url, init);
  const source = rows(30).map((each, i) => ({
    ...each,
    seed: i < 12 ? 666 : 0,
    ...i > 14 && { error: new Error("unreadable") },
  }));
  const run = () =>
    rig({}, { fetch }).client.predictMany(streamOf(source), site.sink("out"), {
      concurrency: 1,
      ...quiet,
    });
  assert.equal((await rejection(run())).result.ok, 0);
  assert.deepEqual(counts(await run()), [3, 0, 27]);
});

testOnEveryStore(
  "a row whose version changes while its content does not is read once",
  async (site) => {
    const { client, ledger } = rig({ idempotency: false });
    const reads = [];
    for (const version of ["1", "2", "2"]) {
      const listed = rows(2).map((row) => ({
        rowId: row.rowId,
        version,
        read: () => (reads.push(version), Promise.resolve(row)),
      }));
      await client.predictMany(createSource(() => Promise.resolve(listed)), site.sink("out"));
    }
    assert.deepEqual([reads, ledger.debits], [["1", "1", "2", "2"], 2]);
  },
);
