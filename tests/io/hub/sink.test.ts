import assert from "node:assert/strict";
import { test } from "node:test";
import { parquetMetadata } from "hyparquet";
import { framesFromHf, rolloutsToHf } from "../../../io/hf.ts";
import { contentsOf, readSnapshot } from "../../../io/output/hub_contents.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { ConflictError, InputValidationError, StorageError } from "../../../mod.ts";
import { READ_TOKEN } from "../../support/hub.ts";
import { episodeColumns, FIELDS, parquet, types } from "../../support/hub_parquet.ts";
import { counts, openHubRig, OUT, recordsFor } from "../../support/hub_run.ts";
import { ids, rejection, row, rows, streamOf, text } from "../../support/rig.ts";

const NO_KEYS = { engine: { idempotency: false } };
const contentsAt = async (hub) =>
  contentsOf(await readSnapshot(storeAt(`hf://datasets/${OUT}`, hub.options)));

test("Hub to Hub takes one commit a shard, and a rerun reads and buys only what is new", async () => {
  await using site = await openHubRig(NO_KEYS);
  const { hub, run, ledger } = site;
  await hub.write("lab/in", { "train-0.parquet": parquet(episodeColumns(rows(5))) });
  const source = () => framesFromHf("lab/in", { ...hub.options, ...FIELDS });
  const first = await run(source(), { shardRows: 2, private: true });
  assert.deepEqual([counts(first), first.outputUri], [[5, 0, 0], "hf://datasets/lab/out"]);
  assert.deepEqual((await site.shards()).map(({ length }) => length), [2, 2, 1]);
  assert.equal((await site.commits()).length, 3);
  assert.equal((await hub.repo(OUT)).private, true);

  await hub.takeRequests();
  assert.deepEqual(counts(await run(source())), [0, 5, 0]);
  const reads = (await hub.takeRequests()).filter(({ path }) => path.endsWith("train-0.parquet"));
  assert.ok(reads.length <= 2, "only the footer and the paths are read");

  await hub.write("lab/in", { "train-1.parquet": parquet(episodeColumns([row(5)])) });
  assert.equal((await site.client.estimateCost(source(), { resume: site.sink() })).rows, 1);
  assert.deepEqual(counts(await run(source())), [1, 5, 0]);
  assert.deepEqual((await site.commits()).slice(3).map(({ paths }) => paths), [
    ["videos/row_00000005.mp4", "metadata/data-00003.parquet"],
  ]);
  const listed = await site.assertHolds(ids(await source().list()));
  assert.deepEqual(listed.map(({ id }) => id).sort(), ids(rows(6)));
  assert.equal(ledger.debits, 6);
});

test("the card is written once, and what it is given stays text", async () => {
  await using site = await openHubRig();
  const prettyName = 'x"\n---\nconfigs: [] # \u2028\x85';
  await site.run(rows(1), { prettyName, license: "mit" });
  await site.run(rows(2), { prettyName: "another" });
  const { card, private: isPrivate } = await site.hub.repo(OUT);
  assert.deepEqual([card.pretty_name, card.license, isPrivate], [prettyName, "mit", false]);
  assert.deepEqual(card.configs[0].data_files, [{ split: "train", path: "metadata/*.parquet" }]);
  assert.match(
    (await site.run(rows(2), { private: true })).warnings.join(),
    /is public, and stays so/,
  );
});

test("a destination that could not take the rows is refused before the first charge", async () => {
  await using site = await openHubRig();
  const { hub, run } = site;
  assert.equal((await site.client.estimateCost(rows(2), { resume: site.sink() })).rows, 2);
  await rejection(run(rows(1), { token: undefined }), StorageError, /Cannot create.*HF_TOKEN/);
  await rejection(run(rows(1), { license: "mine" }), InputValidationError, /card.*"license"/);
  assert.equal(await hub.repo(OUT), null);

  await hub.write(OUT, {});
  await rejection(run(rows(1), { token: READ_TOKEN }), StorageError, /Cannot write to.*403/);
  await hub.write(OUT, { "metadata/x.parquet": parquet({ a: [types.text, ["b"]] }) });
  await rejection(run(rows(1)), StorageError, /x.parquet.*no "row_id"/);
  await hub.write(OUT, { ".dream/format.json": '{"version":2}' });
  await rejection(run(rows(1)), StorageError, /Update @dream\/engine/);
  assert.equal(site.ledger.debits, 0);

  assert.throws(() => rolloutsToHf("lab/out/part"), /expected a whole dataset/);
  assert.throws(() => rolloutsToHf(OUT, { shardRows: 0 }), /"shardRows" must be/);
});

test("two runs can use one sink object at the same time", async () => {
  await using site = await openHubRig({ engine: { idempotency: false, latencyMs: 10 } });
  const [sink, all] = [site.sink({ shardRows: 3 }), rows(12)];
  await Promise.all(
    [all.slice(0, 2), all.slice(2)].map((part) => site.client.predictMany(part, sink)),
  );
  await site.assertHolds(ids(all));
});

test("odd ids make a clean round trip, and never share or escape a file", async () => {
  await using site = await openHubRig();
  const plain = ["a b", "a+b", "a&b", "100%", "a%20b", "a#b", "it's", "é", "deep/er", "Case"];
  const odd = [...plain, "case", 'say "x"', "../../README.md", ".git/x", "a/.cache/b", "a\nb"];
  const source = odd.map((rowId, index) => row(index, { rowId }));
  await site.run(source, { shardRows: 10 }, { ordered: true });
  const names = (await site.assertHolds(odd)).map(({ file_name }) => file_name);
  assert.deepEqual(names.slice(0, 10), plain.map((id) => `videos/${id}.mp4`));
  for (const name of names.slice(10)) assert.match(name, /^videos\/\w+~\w+\.mp4$/);
  assert.deepEqual(counts(await site.run(source)), [0, odd.length, 0]);
});

test("once a folder has 10,000 files, videos go to further folders", async () => {
  await using site = await openHubRig();
  const others = Array.from({ length: 9998 }, (_, index) => [`videos/${index}.txt`, ""]);
  await site.hub.write(OUT, Object.fromEntries(others));
  await site.run(rows(4), { shardRows: 3 });
  const folders = (await site.assertHolds(ids(rows(4)))).map(({ file_name }) =>
    file_name.split("/")[0]
  );
  assert.deepEqual(folders, ["videos", "videos", "videos-00001", "videos-00001"]);
});

test("every shard has the first one's schema, and what does not fit it is kept as JSON", async () => {
  await using site = await openHubRig();
  const all = [{ x: null, n: 1 }, { x: 1, n: 2.5 }, { n: 2 ** 40 }, {
    n: "x",
    late: [1],
    extra_json: "own",
  }];
  await site.run(all.map((metadata, index) => row(index, { metadata })), { shardRows: 1 }, {
    ordered: true,
  });
  const schemas = await Promise.all(
    all.map(async (_, index) =>
      parquetMetadata(await site.hub.read(OUT, `metadata/data-0000${index}.parquet`)).schema
    ),
  );
  for (const schema of schemas) assert.deepEqual(schema, schemas[0]);
  assert.deepEqual(
    (await site.shards()).map(([{ n, extra_json }]) => [n, JSON.parse(extra_json)]),
    [
      [1n, null],
      [null, { x: 1, n: 2.5 }],
      [2n ** 40n, null],
      [null, { n: "x", late: [1], _source_extra_json: "own" }],
    ],
  );
  assert.equal((await contentsAt(site.hub)).rows.get("ep_0001").n, 2.5);
});

test("a changed row is an unpaid conflict, until overwrite replaces it", async () => {
  await using site = await openHubRig();
  await site.run(rows(3), { shardRows: 2 }, { ordered: true });
  const changed = [row(7, { rowId: "ep_0000" }), row(1), row(2)];
  const { failures: [{ error }] } = await site.run(changed);
  assert.ok(error instanceof ConflictError);
  assert.deepEqual([...(await contentsAt(site.hub)).failures.keys()], ["ep_0000"]);
  assert.equal(site.ledger.debits, 3);

  assert.deepEqual(counts(await site.run(changed, {}, { overwrite: true })), [1, 2, 0]);
  assert.deepEqual((await site.shards()).map(ids), [["ep_0001"], ["ep_0002"], ["ep_0000"]]);
  assert.deepEqual(counts(await site.run(changed)), [0, 3, 0]);
  assert.ok(!(await site.hub.repo(OUT)).files.includes("failures.jsonl"));
});

test("a deleted video is made again, or its row is taken out", async () => {
  await using site = await openHubRig();
  await site.run(rows(3));
  await site.hub.write(OUT, { "videos/ep_0001.mp4": null, "videos/ep_0002.mp4": "other bytes" });
  const result = await site.run(rows(2));
  assert.deepEqual(counts(result), [1, 1, 0]);
  assert.match(result.warnings.join(), /Took 1 row out of the table.*"ep_0002"/);
  await site.assertHolds(ids(rows(2)));
});

test("a real run replaces the emulator's videos, and the emulator never replaces real ones", async () => {
  await using site = await openHubRig();
  await site.run(rows(2), {}, { seed: 2 });
  const real = await site.realClient().predictMany(rows(2), site.sink(), { progress: false });
  assert.deepEqual(counts(real), [2, 0, 0]);
  assert.deepEqual(counts(await site.run(rows(2), {}, { seed: 1, overwrite: true })), [0, 0, 2]);
  assert.ok((await site.assertHolds(ids(rows(2)))).every(({ emulated }) => emulated === false));
});

test("a dataset of the vendor's is continued, with its unlisted videos, under one schema", async () => {
  await using site = await openHubRig(NO_KEYS);
  const videos = (await recordsFor(rows(3))).map((
    { rowId, mp4Bytes },
  ) => [`videos/${rowId}.mp4`, mp4Bytes]);
  const shardOf = (...rowIds) =>
    parquet({
      seed: [types.text, rowIds.map(() => "the source's")],
      row_id: [types.text, rowIds],
      file_name: [types.text, rowIds.map((id) => `videos/${id}.mp4`)],
    });
  await site.hub.write(OUT, {
    ...Object.fromEntries(videos),
    "README.md": "---\nlicense: mit\n---\n",
    "metadata/data-00000.parquet": shardOf("ep_0000", "ep_0001"),
    "metadata/data-00004.parquet": shardOf("ep_0001"),
  });
  assert.deepEqual([...(await contentsAt(site.hub)).rows.keys()], ids(rows(2)));

  const result = await site.run(rows(4));
  assert.deepEqual([counts(result), site.ledger.debits], [[1, 3, 0], 1]);
  assert.match(result.warnings.join(), /no "configs".*one schema.*Reused 3 rows by id alone/);
  const listed = await site.assertHolds(ids(rows(4)));
  assert.equal(new Set(listed.map((each) => Object.keys(each).join())).size, 1);
  assert.deepEqual([listed[0]._source_seed, listed[0].frame_count], ["the source's", 5n]);
  const { files, card } = await site.hub.repo(OUT);
  assert.ok(files.includes("metadata/data-00005.parquet"));
  assert.deepEqual(card, { license: "mit" });
});

test("a plain pipe keeps saved rows, and sets a conflicting video aside", async () => {
  await using site = await openHubRig({ limits: { partBytes: 1000 } });
  const [first, second] = await recordsFor(rows(2));
  await streamOf([{ ...first, recordedMp4Bytes: text("recorded") }]).pipeTo(site.sink());
  const rival = { ...second, rowId: first.rowId, mp4Bytes: new Uint8Array(2500).fill(7) };
  const { message } = await rejection(
    streamOf([first, rival, second]).pipeTo(site.sink()),
    ConflictError,
  );
  const aside = await site.hub.read(OUT, /\.dream\/conflicts\/[^"]+/.exec(message)[0]);
  assert.equal(aside.join(), rival.mp4Bytes.join());
  const [{ recorded_file_name }] = await site.assertHolds(ids(rows(2)));
  assert.equal((await site.hub.read(OUT, recorded_file_name)).join(), text("recorded").join());
});
