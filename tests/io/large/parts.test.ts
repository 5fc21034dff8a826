// A table that is split into parts must stay one table, whoever writes it and however that ends.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parquetMetadata, parquetReadObjects } from "hyparquet";
import { parquetWriteBuffer } from "hyparquet-writer";
import { rolloutsToStore } from "../../../io/sinks/store_sink.ts";
import { StorageError } from "../../../mod.ts";
import { largeJob, numbered, PARTS, WORK } from "../../support/large_job.ts";
import { collector, ids, rejection, rig, row, rows, streamOf, usd } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

const TABLE = "out/metadata.parquet";
const counts = ({ ok, reused, failed }) => [ok, reused, failed];

async function records(rowIds, metadataOf = () => ({})) {
  const sample = collector();
  await rig().client.predictMany(rows(1), sample);
  return rowIds.map((rowId, i) => ({ ...sample.records[0], rowId, metadata: metadataOf(i) }));
}

/** Makes a job whose table is split. */
async function splitJob(count = 24, options) {
  const job = largeJob(options);
  job.addPairs(numbered(count));
  const { client, ledger } = rig({ idempotency: false });
  const run = (settings) => client.predictMany(job.source(), job.sink(), settings);
  await run();
  await run();
  return Object.assign(job, { run, ledger, client });
}

async function assertOneTable(job, rowIds) {
  const joined = await job.readTable(TABLE);
  assert.deepEqual(ids(joined), [...rowIds].sort());
  assert.deepEqual((await job.readParts()).sort((a, b) => a.row_id < b.row_id ? -1 : 1), joined);
  const schemas = job.partKeys().map((key) => parquetMetadata(job.read(key).slice().buffer).schema);
  for (const schema of schemas) assert.deepEqual(schema, schemas[0]);
  return joined;
}

test("a table that outgrows one file is split, and metadata.parquet still has every row", async () => {
  const job = await splitJob();
  await assertOneTable(job, numbered(24));
  assert.deepEqual(job.readJson("out/.dream/format.json"), {
    version: 2,
    splitTables: ["metadata.parquet"],
  });
  assert.deepEqual(job.bucket.keys(`${WORK}journal`), []);

  job.calls.length = 0;
  assert.deepEqual(counts(await job.run()), [0, 24, 0]);
  assert.deepEqual(job.calls.filter((call) => call.startsWith(`put ${TABLE}`)), []);
});

test("a new row rewrites only its own part", async () => {
  const job = await splitJob();
  const before = job.partKeys();
  job.addPairs(["ep_0010b"]);
  await job.run();
  assert.equal(before.filter((key) => !job.read(key)).length, 1);
  await assertOneTable(job, [...numbered(24), "ep_0010b"]);
});

test("a table of format 1 is read as it is, and is then split over as many runs as that takes", async () => {
  const job = largeJob({ rowsPerPart: 1000 });
  job.addPairs(numbered(60));
  const { client, ledger } = rig({ idempotency: false });
  await client.predictMany(job.source(), job.sink(), { limit: 58 });
  const [stored, before] = [job.read(TABLE), await job.readTable(TABLE)];
  assert.deepEqual(job.readJson("out/.dream/format.json"), { version: 1 });

  const sink = () => job.sink({ rowsPerPart: 2 });
  assert.equal((await client.estimateCost(job.source(), { resume: sink() })).rows, 2);
  assert.deepEqual(job.partKeys(), []);
  const run = () => client.predictMany(job.source(), sink(), { budgetUsd: usd(60) });
  assert.deepEqual(counts(await run()), [2, 58, 0]);
  assert.equal(job.read(TABLE), stored);
  for (const _ of [1, 2]) assert.deepEqual(counts(await run()), [0, 60, 0]);
  assert.deepEqual((await assertOneTable(job, numbered(60))).slice(0, 58), before);
  assert.deepEqual([ledger.debits, (await run()).budget.leftUsd], [60, 0]);
});

test("a large table of the vendor's, in any order, is split and kept", async () => {
  const job = largeJob();
  const listed = numbered(12).reverse();
  const [{ mp4Bytes }] = await records(["x"]);
  for (const id of listed) job.put(`out/videos/${id}.mp4`, mp4Bytes);
  const columnData = [
    { name: "row_id", data: listed, type: "STRING" },
    { name: "file_name", data: listed.map((id) => `videos/${id}.mp4`), type: "STRING" },
    { name: "score", data: listed.map((_, i) => i), type: "DOUBLE" },
  ];
  const original = new Uint8Array(parquetWriteBuffer({ columnData }));
  job.put(TABLE, original);
  job.addPairs(numbered(13));
  const result = await rig().client.predictMany(job.source(), job.sink(), { onWarning() {} });
  assert.deepEqual(counts(result), [1, 12, 0]);
  assert.equal((await assertOneTable(job, numbered(13)))[0].score, 11);
  assert.deepEqual(job.read(`${WORK}original.parquet`), original);
});

test("a column that appears or widens late reaches every part, and loses no value", async () => {
  const job = largeJob();
  const early = (i) => ({ size: i, big: 2n ** 60n, tags: [], pose: { x: 1 }, note: null });
  await streamOf(await records(numbered(20), early)).pipeTo(job.sink());
  const late = { size: 0.5, big: 0.5, tags: ["a"], pose: { y: "up" }, note: "hi", extra: true };
  await streamOf(await records(["z"], () => late)).pipeTo(job.sink());
  for (const _ of [1, 2]) await streamOf([]).pipeTo(job.sink());
  const table = await assertOneTable(job, [...numbered(20), "z"]);
  const pick = ({ size, big, tags, pose, note, extra }) => [size, big, tags, pose, note, extra];
  assert.deepEqual([table[3], table[20]].map(pick), [
    [3, String(2n ** 60n), [], { x: 1n, y: null }, null, null],
    [0.5, 0.5, ["a"], { x: null, y: "up" }, "hi", true],
  ]);
});

test("a video that is gone is bought again, and its row is taken out until then", async () => {
  const job = await splitJob();
  for (const id of ["ep_0003", "ep_0020"]) job.bucket.objects.delete(`out/videos/${id}.mp4`);
  const { ok, warnings } = await job.run({ limit: 1, onWarning() {} });
  assert.deepEqual([ok, warnings.length], [1, 1]);
  assert.match(warnings[0], /Took 1 row out.*"ep_0020"/);
  await assertOneTable(job, numbered(24).filter((id) => id !== "ep_0020"));
});

test("ids that differ only in case get their own files, though they lie in different parts", async () => {
  const job = await splitJob();
  job.addPairs(["EP_0020", "EP_0002"]);
  await job.run();
  const table = await assertOneTable(job, [...numbered(24), "EP_0020", "EP_0002"]);
  assert.equal(new Set(table.map((row) => row.file_name.toLowerCase())).size, 26);
});

test("a row whose id is another row's hashed name does not take that row's video", async () => {
  const job = await splitJob();
  job.addPairs(["a:b"]);
  await job.run();
  const [{ file_name }] = await job.readTable(TABLE);
  job.addPairs([file_name.slice("videos/".length, -".mp4".length)]);
  assert.deepEqual(counts(await job.run()), [1, 25, 0]);
  assert.equal(job.bucket.keys("out/videos/").length, 26);
});

test("a second table does not take the videos of a split one that has no copy", async () => {
  const job = await splitJob();
  job.bucket.objects.delete(TABLE);
  const second = job.sink({ metadataFilename: "b.parquet" });
  assert.deepEqual(
    counts(await job.client.predictMany(job.source(), second, { limit: 3, seed: 1 })),
    [3, 0, 0],
  );
  assert.deepEqual(counts(await job.run()), [0, 24, 0]);
  await assertOneTable(job, numbered(24));
});

test("a missing part or a damaged index stops the run unpaid, and the advice repairs it", async () => {
  for (
    const damage of [
      (job) => job.bucket.objects.delete(job.partKeys()[2]),
      (job) => job.put(`${PARTS}_index.json`, Uint8Array.of(1)),
    ]
  ) {
    const job = await splitJob();
    damage(job);
    await rejection(
      job.run({ onWarning() {} }),
      StorageError,
      /move "metadata.parquet.parts" away/,
    );
    for (const key of job.bucket.keys(PARTS)) job.bucket.objects.delete(key);
    assert.deepEqual([counts(await job.run()), job.ledger.debits], [[0, 24, 0], 24]);
    await assertOneTable(job, numbered(24));
  }
});

test("a run follows a table whose parts another writer replaces meanwhile", async () => {
  const job = await splitJob(40);
  const saved = await job.sink().saved();
  await streamOf(await records(["ep_0030b"])).pipeTo(job.sink());
  for (const id of [...numbered(40), "ep_0030b"].reverse()) assert.ok(await saved.get(id), id);
});

test("a listing that leaves out a video does not make its row be bought again", async () => {
  const job = await splitJob();
  const [{ mp4Bytes }] = await records(["x"]);
  for (const id of numbered(1000, 5000)) job.put(`out/videos/${id}.mp4`, mp4Bytes);
  job.around = (verb, key, call) => {
    const result = call();
    if (verb !== "list" || key !== "out/videos/") return result;
    return { ...result, objects: result.objects.filter(({ key }) => !key.includes("0007")) };
  };
  assert.deepEqual(counts(await job.run()), [0, 24, 0]);
});

test("rows in no order read each part about once", async () => {
  const job = await splitJob(onWorkers ? 28 : 120);
  const listed = await job.source().list();
  const shuffled = listed.map((_, index) => listed[index * 37 % listed.length]);
  job.calls.length = 0;
  const source = Object.assign(streamOf([]), { list: () => Promise.resolve(shuffled) });
  assert.equal((await job.client.predictMany(source, job.sink())).reused, listed.length);
  const reads = job.calls.filter((call) => call.startsWith(`get ${PARTS}part-`));
  assert.ok(reads.length < 3 * job.partKeys().length, `${reads.length} reads`);
});

testOnEveryStore("three shards share a split table", async (site) => {
  const { client, ledger } = rig({ idempotency: false });
  const sink = () => rolloutsToStore(site.store, { rowsPerPart: 5 });
  await client.predictMany(rows(11), sink());
  await Promise.all(
    [0, 1, 2].map((index) => client.predictMany(rows(21), sink(), { shard: { index, count: 3 } })),
  );
  const file = new Uint8Array(await site.read("metadata.parquet")).buffer;
  assert.deepEqual([ids(await parquetReadObjects({ file })), ledger.debits], [ids(rows(21)), 21]);
});

/** Saves rows whose table is larger than what is joined in memory. */
async function saveHeavyRows(sink, onWarning) {
  const noise = () => Uint8Array.from({ length: 1_500_000 }, () => Math.random() * 256);
  const writer = await sink.open({ onWarning });
  for (const record of await records(numbered(13), () => ({ blob: noise() }))) {
    await writer.save(record);
  }
  await writer.close();
  await (await sink.open({ onWarning })).close();
}

for (const backend of ["folder", "S3"]) {
  test(
    `a copy that is too large for memory is streamed (${backend})`,
    { skip: onWorkers },
    async () => {
      await using site = await openSite(backend);
      await saveHeavyRows(rolloutsToStore(site.store, { rowsPerPart: 2 }));
      const file = new Uint8Array(await site.read("metadata.parquet")).buffer;
      const table = await parquetReadObjects({ file, utf8: false });
      assert.deepEqual(
        table.map(({ row_id, blob }) => [row_id, blob.length]),
        numbered(13).map((id) => [id, 1_500_000]),
      );
    },
  );
}

test("a Worker removes a copy that it cannot write, and says where the table is", async () => {
  const [job, warnings] = [largeJob({ rowsPerPart: 2 }), []];
  await saveHeavyRows(job.sink(), (warning) => warnings.push(warning));
  assert.deepEqual([job.read(TABLE), ids(await job.readParts()).sort()], [undefined, numbered(13)]);
  assert.match(warnings.join("\n"), /^[^\n]*is removed.*"metadata.parquet.parts"$/);
  assert.equal((await rig().client.predictMany([row(12)], job.sink())).ok, 0);
});
