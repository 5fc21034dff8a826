// A dataset of tables reads the same from every store, whichever tool laid it out.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "fflate/browser";
import { framesFromHf } from "../../../io/hf.ts";
import { InputValidationError } from "../../../mod.ts";
import { sha256 } from "../../../src/base/bytes.ts";
import { openHub } from "../../support/hub.ts";
import { episodeColumns, FIELDS, inputsOf, parquet, types } from "../../support/hub_parquet.ts";
import { collect, collector, ids, npy, png, rejection, rig, row, text } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

const tableOf = (...indexes) => parquet(episodeColumns(indexes.map((index) => row(index))));
const BY_ID = { ...FIELDS, idField: "id" };
const CARD = `---
configs:
- config_name: default
  data_files:
  - split: train
    path: data/train-*
  - split: test
    path: data/test-*
- config_name: left
  data_files: left/*
---
# Episodes
`;
const PUSHED = {
  "README.md": CARD,
  ".gitattributes": "*.parquet filter=lfs",
  "data/train-00000-of-00002.parquet": tableOf(0, 1),
  "data/train-00001-of-00002.parquet": tableOf(2),
  "data/test-00000-of-00001.parquet": tableOf(3),
  "left/train-00000-of-00001.parquet": tableOf(4),
};

async function write(site, files, folder = "in") {
  for (const [key, content] of Object.entries(files)) {
    await site.store.put(`${folder}/${key}`, typeof content === "string" ? text(content) : content);
  }
}

/** Resolves to the ids of a source, as the numbers of `row()`, and its warnings. */
async function list(source) {
  const warnings = [];
  const listed = await source.list({ onWarning: (message) => warnings.push(message) });
  return { numbers: ids(listed).map((id) => Number(id.slice(-4))), warnings };
}

/** Runs a source, and resolves to its ids and to all that each request to buy held. */
async function requestsOf(source) {
  const { emulator } = rig();
  const requests = [];
  async function fetch(url, init) {
    if (init.body instanceof FormData) {
      const hashes = [...init.body].map(async ([name, part]) =>
        `${name} ${await sha256(new Uint8Array(await new Response(part).arrayBuffer()))}`
      );
      requests.push([new Headers(init.headers).get("idempotency-key"), await Promise.all(hashes)]);
    }
    return await emulator.fetch(url, init);
  }
  const sink = collector();
  await rig({}, { fetch }).client.predictMany(source, sink, { concurrency: 1, ordered: true });
  return { ids: ids(sink.records), requests: requests.sort() };
}

testOnEveryStore("downloaded: a copy gives the Hub's ids and requests", async (site) => {
  await using hub = await openHub();
  await hub.write("lab/in", PUSHED);
  await write(site, {
    ...PUSHED,
    ".cache/huggingface/download/data/train-00000-of-00002.parquet.metadata": "abc",
    ".git/lfs/tmp/train.parquet": tableOf(9),
    "data/._train-00000-of-00002.parquet": "junk",
  });
  const cases = [
    [FIELDS, ["row_00000000", "row_00000001", "row_00000002"]],
    [{ ...BY_ID, split: "test" }, ["ep_0003"]],
    [{ ...BY_ID, config: "left" }, ["ep_0004"]],
  ];
  for (const [options, expected] of cases) {
    const fromHub = await requestsOf(framesFromHf("lab/in", { ...hub.options, ...options }));
    assert.deepEqual([fromHub.ids, fromHub.requests.length], [expected, expected.length]);
    assert.match(fromHub.requests[0][0], /^[\da-f-]{36}$/);
    // In S3, `config` is the client's.
    const { config, ...rest } = options;
    const own = site.config ? { ...rest, configName: config } : options;
    assert.deepEqual(await requestsOf(site.source("in", own)), fromHub);
  }
});

testOnEveryStore("CSV and JSON Lines give the Hub's ids and requests too", async (site) => {
  await using hub = await openHub();
  const files = { "a.png": png(0), "a.npy": npy(0), "b.png": png(1), "b.npy": npy(1) };
  const line = (id, name) => `{"id": ${id}, "file_name": "${name}.png", "actions": "${name}.npy"}`;
  const tables = {
    csv: "id;file_name;actions\n1.1;a.png;a.npy\n;;\n1.10;b.png;b.npy\n",
    jsonl: `${line("1.1", "a")}\n${line("1.10", "b")}\n`,
  };
  const fields = { frameField: "image", actionsField: "actions", idField: "id" };
  for (const [format, table] of Object.entries(tables)) {
    const dataset = { ...files, [`metadata.${format}`]: table };
    await hub.write(`lab/${format}`, dataset);
    await write(site, dataset, format);
    const fromHub = await requestsOf(framesFromHf(`lab/${format}`, { ...hub.options, ...fields }));
    assert.deepEqual([fromHub.ids, fromHub.requests.length], [["1.1", "1.10"], 2]);
    assert.deepEqual(await requestsOf(site.source(format, fields)), fromHub);
  }
});

testOnEveryStore(
  "a location may be one table, or a folder that is named like one",
  async (site) => {
    await write(site, {
      "e\u0301/a.png": png(0),
      "a.npy": npy(0),
      "test.csv": "id,frame,actions\nep_0000,\u00e9/a.png,a.npy\n",
      "b.jsonl": '{"id":"ep_0000","frame":"e\u0301/a.png","actions":"a.npy"}\n',
      "c.parquet": tableOf(0),
      "spark.parquet/part-00000-5f1c-c000.snappy.parquet": tableOf(0),
      "spark.parquet/.part-00000-5f1c-c000.snappy.parquet.crc": "crc",
      "spark.parquet/_SUCCESS": "",
      "spark.parquet/_temporary/0/part-00001.parquet": tableOf(9),
      "lines/part-00000.json": '{"id":"ep_0000","frame":"a.png","actions":"a.npy"}\n',
      "lines/dataset_info.json": '{"splits":{}}',
      "lines/a.png": png(0),
      "lines/a.npy": npy(0),
    });
    for (const name of ["test.csv", "b.jsonl", "c.parquet", "spark.parquet", "lines"]) {
      assert.deepEqual(
        inputsOf(await collect(site.source(`in/${name}`, BY_ID))),
        inputsOf([row(0)]),
      );
    }
    const missing = site.source("in/d.csv", BY_ID).list();
    await rejection(missing, InputValidationError, /"d.csv".*which has "b.jsonl", "c.parquet"/);
  },
);

test("the folders of a partitioned dataset are columns, and not names of splits", async () => {
  await using site = await openSite();
  await write(site, {
    "split=test/task=__HIVE_DEFAULT_PARTITION__/part-0.parquet": tableOf(0),
    "split=train/task=pick%2Fplace/part-0.parquet": tableOf(1),
    "split=train/task=stress_test/part-0.parquet": tableOf(2),
  });
  const found = await collect(site.source("in", FIELDS));
  assert.deepEqual(found.map(({ metadata }) => metadata), [
    { id: "ep_0000", split: "test", task: null },
    { id: "ep_0001", split: "train", task: "pick/place" },
    { id: "ep_0002", split: "train", task: "stress_test" },
  ]);
  const train = site.source("in/split=train", { ...FIELDS, idField: "task" });
  assert.deepEqual(ids(await train.list()), ["pick/place", "stress_test"]);
});

test("tables with rarer names are read if there are no others", async () => {
  await using site = await openSite();
  const line = '{"id":"ep_0000","frame":"a.png","actions":"a.npy"}\n';
  const tables = {
    "train.json": line,
    "data/train.jsonl.gz": gzipSync(text(line)),
    "rows.tsv": "id\tframe\tactions\nep_0000\ta.png\ta.npy\n",
    "rows.pq": tableOf(0),
  };
  for (const [index, [name, table]] of Object.entries(tables).entries()) {
    await write(site, { [name]: table, "a.png": png(0), "a.npy": npy(0) }, `in${index}`);
    assert.deepEqual(inputsOf(await collect(site.source(`in${index}`, BY_ID))), inputsOf([row(0)]));
  }
  await write(site, { "rows.parquet": tableOf(1), "train_stats.json": "{}" });
  assert.deepEqual(await list(site.source("in", BY_ID)), { numbers: [1], warnings: [] });
});

test("a folder of images is read through its metadata file, without its own output", async () => {
  await using site = await openSite();
  await write(site, {
    "metadata.csv": "file_name,actions\na.png,a.npy\n",
    "~$metadata.csv": "lock",
    "a.png": png(),
    "a.npy": npy(),
  });
  const { client } = rig();
  const fields = { frameField: "image", actionsField: "actions" };
  const run = () => client.predictMany(site.source("in", fields), site.sink("in/out"));
  assert.deepEqual([(await run()).ok, (await run()).reused], [1, 1]);
});

test("in a copy, a cell's hf:// address names the copy's file, with a warning", async () => {
  await using site = await openSite();
  const frame = [types.image, [{ bytes: null, path: "hf://datasets/lab/in@0abc/img/a.png" }]];
  const table = parquet({ ...episodeColumns([row(0)]), frame });
  await write(site, { "data/train.parquet": table, "img/a.png": png(0) });
  const warnings = [];
  const [listed] = await site.source("in", BY_ID).list({ onWarning: (m) => warnings.push(m) });
  assert.deepEqual(inputsOf([await listed.read()]), inputsOf([row(0)]));
  assert.match(warnings.join(), /"lab\/in"/);
});

test("a card is read as Windows saves it, and a broken one is refused", async () => {
  await using site = await openSite();
  await write(site, { ...PUSHED, "README.md": `\ufeff${CARD.replaceAll("\n", "\r\n")}` });
  assert.deepEqual((await list(site.source("in", { ...BY_ID, config: "left" }))).numbers, [4]);
  await write(site, { "README.md": "---\nconfigs: [\n---\n" });
  await rejection(site.source("in", BY_ID).list(), InputValidationError, /card.*YAML/);
});

test("a copy that lacks a shard is not numbered differently from its original", async () => {
  await using site = await openSite();
  await write(site, { "data/train-00000-of-00002.parquet": tableOf(0) }, "first");
  await write(site, { "data/train-00001-of-00002.parquet": tableOf(1) }, "second");
  const refused = site.source("second", FIELDS).list();
  await rejection(refused, InputValidationError, /lacks "data\/train-00000-of-00002.*--id-field/);
  for (const source of [site.source("first", FIELDS), site.source("second", BY_ID)]) {
    const { numbers, warnings } = await list(source);
    assert.deepEqual([numbers.length, /lacks "data\/train-0000/.test(warnings[0])], [1, true]);
  }
});

test("tables that belong to no split, or have another format, are reported", async () => {
  await using site = await openSite();
  await write(site, {
    "train.parquet": tableOf(0),
    "train.csv": "a\n1\n",
    "test.parquet": tableOf(1),
    "more.parquet": tableOf(2),
  });
  const { numbers, warnings } = await list(site.source("in", BY_ID));
  assert.deepEqual(numbers, [0]);
  assert.match(warnings.join(), /Left out 2 tables.*: "more.parquet", "train.csv"/);
});

testOnEveryStore(
  "save_to_disk: the error has the line of Python that converts it",
  async (site) => {
    const dataset = {
      "data-00000-of-00001.arrow": "x",
      "state.json": "{}",
      "dataset_info.json": "{}",
    };
    await write(site, dataset, "one");
    await write(site, dataset, "dict/train");
    await write(site, { "dataset_dict.json": "{}" }, "dict");
    for (const options of [FIELDS, {}]) {
      const refused = (folder, line) =>
        rejection(site.source(folder, options).list(), InputValidationError, line);
      await refused("one", /import datasets; datasets\.load_from_disk\(".*one"\)\.to_parquet\(/);
      await refused("dict", /load_from_disk\(".*dict\/train"\)\.to_parquet\(/);
    }
  },
);

test("other Arrow files are refused with the line of Python that converts them", async () => {
  await using site = await openSite();
  await write(site, { "part-0.feather": "x" });
  const line = /load_dataset\("arrow", data_files=".*in\/\*\*\/\*\.feather"\)/;
  await rejection(site.source("in", FIELDS).list(), InputValidationError, line);
});

test("a table that is not made of episodes is named, with the way to leave it out", async () => {
  await using site = await openSite();
  const stats = parquet({ note: [types.text, ["x"]] });
  await write(site, { "episodes.parquet": tableOf(0), "stats.parquet": stats });
  const advice = /in "stats.parquet". Move .* add "episodes.parquet" to the location/;
  await rejection(site.source("in", FIELDS).list(), InputValidationError, advice);
});

test("configs that were copied without their card are reported", async () => {
  await using site = await openSite();
  const name = "train-00000-of-00001.parquet";
  await write(site, { [`left/${name}`]: tableOf(0), [`right/${name}`]: tableOf(1) });
  const { warnings } = await list(site.source("in", BY_ID));
  assert.match(warnings.join(), /2 sets of shards as one: "left.*README\.md/);
});

testOnEveryStore("a cell finds a file in another Unicode form or a parent folder", async (site) => {
  const rows = ["../\u00e9.png", "../../outside.png"].map((frame) =>
    JSON.stringify({ id: "ep_0000", frame, actions: "o\u0308.npy" })
  );
  await write(site, {
    "data/a.jsonl": rows.join("\n"),
    "e\u0301.png": png(0),
    "\u00f6.npy": npy(0),
  });
  await site.write({ "outside.png": png(0) });
  const [found, outside] = await collect(site.source("in", BY_ID));
  assert.deepEqual(inputsOf([found]), inputsOf([row(0)]));
  assert.match(outside.error.message, /not a file of the dataset/);
});

test("a folder that keeps old versions of its rows is refused", async () => {
  await using site = await openSite();
  const [a, b] = ["a", "b"].map((digit) => `snapshots/${digit.repeat(40)}/train.parquet`);
  await write(site, { [a]: tableOf(0), [b]: tableOf(0) }, "cache");
  await rejection(site.source("cache", FIELDS).list(), InputValidationError, /one of.*snapshots/);

  const log = (commit) => `_delta_log/${String(commit).padStart(20, "0")}.json`;
  await write(site, { "a.parquet": tableOf(0), [log(0)]: '{"add":{"path":"a.parquet"}}' });
  assert.deepEqual((await list(site.source("in", BY_ID))).numbers, [0]);
  await write(site, { "b.parquet": tableOf(0), [log(1)]: '{"remove":{"path":"a.parquet"}}' });
  await rejection(site.source("in", FIELDS).list(), InputValidationError, /DeltaTable/);
});

testOnEveryStore("without its fields, a dataset says which columns it has", async (site) => {
  await write(site, PUSHED);
  const advice = /"id", "frame", "actions".*--frame-field.*--actions-field/;
  const cases = [
    ["in", {}],
    ["in", { split: "test" }],
    ["in/left/train-00000-of-00001.parquet", { frameField: "frame" }],
  ];
  for (const [path, options] of cases) {
    await rejection(site.source(path, options).list(), InputValidationError, advice);
  }
  assert.throws(() => site.source("in", { ...FIELDS, frameGlob: "*" }), /"frameGlob" with "frameF/);
});

test("frames whose actions are only in a table fail, and a warning names the columns", async () => {
  await using site = await openSite();
  await write(site, { "a.png": png(), "metadata.jsonl": '{"file_name":"a.png","actions":[[1]]}' });
  const { warnings } = await list(site.source("in"));
  assert.match(warnings.join(), /"file_name", "actions".*--frame-field/);
});
