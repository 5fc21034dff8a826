import assert from "node:assert/strict";
import { test } from "node:test";
import { framesFromHf } from "../../../io/hf.ts";
import { findSplit } from "../../../io/sources/tables/splits.ts";
import { InputValidationError } from "../../../mod.ts";
import { openHub } from "../../support/hub.ts";
import {
  episodeColumns,
  FIELDS,
  inputsOf,
  listsOf,
  parquet,
  types,
} from "../../support/hub_parquet.ts";
import { collect, ids, npy, png, rejection, row, rows } from "../../support/rig.ts";

const tableOf = (...indexes) => parquet(episodeColumns(indexes.map((index) => row(index))));
const open = (hub, options, repo = "lab/in") =>
  framesFromHf(repo, { ...hub.options, ...FIELDS, ...options });
const versions = async (source) => (await source.list()).map(({ version }) => version);

test("a split's files are found as `datasets` finds them", () => {
  const cases = [
    [
      [
        "data/train-00000-of-00001-ab.parquet",
        "data/test-00000-of-00001.parquet",
        "train/x.parquet",
      ],
      "train",
      [0],
    ],
    [["data/my.split-00000-of-00001.parquet", "data/train.parquet"], "my.split", [0]],
    [["a/training/x.parquet", "dev/x.parquet", "train.parquet"], "train", [0]],
    [["a/training/x.parquet", "dev/x.parquet", "val.parquet"], "validation", [1]],
    [["contest.parquet", "my_eval2.parquet", "train.parquet"], "test", [1]],
    [["b.parquet", "a.parquet", ".x/c.parquet", "__x/d.parquet", "e.csv"], "train", [1, 0]],
    [["a_training.csv", "my-train.csv", "x/train.csv"], "train", [2, 1, 0]],
    [["a.jsonl", "b.jsonl", "c.parquet"], "train", [0, 1]],
    [["metadata.csv", "extra.parquet", "test_1.png", "b.png"], "train", [0]],
  ];
  for (const [keys, split, expected] of cases) {
    assert.deepEqual(
      findSplit({ uri: "", keys, folder: "" }, { split }),
      expected.map((index) => keys[index]),
    );
  }
});

test("a card's globs match as they do in `datasets`", () => {
  const keys = ["a (1).parquet", "d/.b.parquet", "d/c.parquet", "d/e/f.parquet", "z.parquet"];
  const cases = [
    [{ data_files: "*.parquet" }, [0, 4]],
    [{ data_files: ["z*", "a (1).parquet"] }, [4, 0]],
    [{ data_files: "d/**" }, [2, 3]],
    [{ data_files: "**.parquet" }, [0, 2, 3, 4]],
    [{ data_files: "d/.b.*" }, [1]],
    [{ data_dir: "d", data_files: [{ split: "train", path: ["[a-c].parquet"] }] }, [2]],
    [{ data_dir: "./d/e/" }, [3]],
  ];
  for (const [config, expected] of cases) {
    const dataset = { uri: "", keys, folder: "", cardData: { configs: [config] } };
    assert.deepEqual(findSplit(dataset, {}), expected.map((index) => keys[index]));
  }
});

test("framesFromHf reads only the split that is asked for, and numbers rows across shards", async () => {
  await using hub = await openHub({ pageEntries: 2 });
  await hub.write("lab/in", {
    "data/train-00000-of-00002.parquet": tableOf(0, 1),
    "data/train-00001-of-00002.parquet": tableOf(2),
    "data/test-00000-of-00001.parquet": tableOf(3),
    "contest.parquet": tableOf(4),
  });
  assert.deepEqual(inputsOf(await collect(open(hub, { idField: "id" }))), inputsOf(rows(3)));
  assert.deepEqual(ids(await open(hub).list()), ["row_00000000", "row_00000001", "row_00000002"]);
  const [{ metadata }] = await collect(open(hub, { split: "test" }, "hf://datasets/lab/in"));
  assert.deepEqual(metadata, { id: "ep_0003" });
  assert.deepEqual(ids(await open(hub, { idField: "id" }, "lab/in/contest.parquet").list()), [
    "ep_0004",
  ]);
  await rejection(
    open(hub, { split: "dev" }).list(),
    InputValidationError,
    /"dev".*one of "test", "train"/,
  );
});

test("framesFromHf follows the card's configs", async () => {
  await using hub = await openHub();
  const card = (more) =>
    `---\nconfigs:\n- config_name: left\n  data_files: l/*\n- config_name: right\n${more}` +
    "  data_files:\n  - split: train\n    path: r/b*\n---\n";
  const files = { "l/a.parquet": tableOf(0), "r/a.parquet": tableOf(1), "r/b.parquet": tableOf(2) };
  await hub.write("lab/in", { ...files, "README.md": card("") });
  const list = async (options, repo) =>
    ids(await open(hub, { idField: "id", ...options }, repo).list());
  assert.deepEqual(await list({ config: "left" }), ["ep_0000"]);
  assert.deepEqual(await list({}, "lab/in/r"), ["ep_0001", "ep_0002"]);
  await rejection(list(), InputValidationError, /a default config.*"left", "right"/);
  await rejection(list({ config: "up" }), InputValidationError, /config "up".*"left", "right"/);
  await hub.write("lab/in", { "README.md": card("  default: true\n") });
  assert.deepEqual(await list(), ["ep_0002"]);
});

test("rows come from the commit that was listed, and keep their versions until they change", async () => {
  await using hub = await openHub();
  const revision = await hub.write("lab/in", { "train.parquet": tableOf(0, 1) });
  const listing = await open(hub).list();
  await hub.write("lab/in", { "notes.txt": "unrelated" });
  const before = await versions(open(hub));
  assert.deepEqual(before, listing.map(({ version }) => version));
  assert.equal(new Set(before).size, 2);

  await hub.write("lab/in", { "train.parquet": tableOf(5, 6) });
  assert.notDeepEqual(await versions(open(hub)), before);
  assert.equal((await listing[1].read()).metadata.id, "ep_0001");
  assert.deepEqual(await versions(open(hub, { revision })), before);
  assert.deepEqual(await versions(open(hub, {}, `lab/in@${revision}`)), before);
});

test("a cell may name a file of its dataset, and no other", async () => {
  await using hub = await openHub();
  await hub.write("lab/other", { "a.png": png(9) });
  const inside = ["img/a #1.png", "hf://datasets/lab/in@0123abc/img/a #1.png"];
  const outside = [
    "/etc/hostname",
    "../other/a.png",
    "hf://datasets/lab/other/a.png",
    `${hub.url}/a.png?key=secret`,
  ];
  const paths = [...inside, ...outside];
  await hub.write("lab/in", {
    "img/a #1.png": png(1),
    "train.parquet": parquet({
      frame: [types.image, paths.map((path) => ({ bytes: null, path }))],
      actions: [types.bytes, paths.map(() => npy())],
    }),
  });
  const found = await collect(open(hub));
  for (const { frameBytes } of found.slice(0, 2)) assert.equal(frameBytes.join(), png(1).join());
  for (const { error } of found.slice(2)) {
    assert.match(error.message, /^(?!.*secret).*"frame".*not a file of the dataset/);
  }
  assert.ok((await hub.takeRequests()).every(({ path }) => !path.includes("other")));

  const [before] = await versions(open(hub));
  await hub.write("lab/in", { "img/a #1.png": png(2) });
  assert.notEqual((await versions(open(hub)))[0], before);
});

test("a folder dataset is read through its metadata file, in any of the three formats", async () => {
  await using hub = await openHub();
  const note = 'say "hi", 12345678901234567890\nagain';
  const metadata = { name: "007", big: 2n ** 62n + 1n, note };
  const actions = JSON.stringify(listsOf(row(0)));
  const tables = {
    jsonl: `{"depth":"${
      "A".repeat(70_000)
    }","file_name":"a.png","actions":${actions},"name":"007","big":${metadata.big},"note":${
      JSON.stringify(note)
    }}\n\n`,
    csv: `\ufefffile_name,actions_file_name,name,big,note\r\na.png,a.npy,007,${metadata.big},"${
      note.replaceAll('"', '""')
    }"\r\n`,
    parquet: parquet({
      file_name: [types.text, ["a.png"]],
      actions: [types.text, ["a.npy"]],
      name: [types.text, ["007"]],
      big: [types.int64, [metadata.big]],
      note: [types.text, [note]],
    }),
  };
  for (const [format, table] of Object.entries(tables)) {
    const files = { "train/a.png": png(0), "train/a.npy": npy(0), "a.png": png(1) };
    await hub.write(`lab/${format}`, { ...files, [`train/metadata.${format}`]: table });
    const source = open(hub, { frameField: "image", idField: "name" }, `lab/${format}`);
    const found = await Promise.all(
      (await source.list({ onWarning() {} })).map((each) => each.read()),
    );
    assert.deepEqual(inputsOf(found), inputsOf([row(0, { rowId: "007" })]));
    assert.deepEqual(found[0].metadata, metadata);
  }
  await hub.write("lab/jsonl", { "train/metadata.jsonl": "{}\n[1]\n" });
  await rejection(
    open(hub, {}, "lab/jsonl").list(),
    InputValidationError,
    /line 2 of .* expected a JSON object/,
  );
});

test("a dataset with no table says what it has", async () => {
  await using hub = await openHub();
  await hub.write("lab/in", { "a.tar": "x" });
  await rejection(
    collect(open(hub)),
    InputValidationError,
    /Cannot find rows.*found 1 file: "a.tar"/,
  );
});

test("framesFromHf checks its arguments at once", () => {
  assert.throws(() => framesFromHf("lab/in", { actionsField: "a" }), /"frameField" must be/);
  assert.throws(() => framesFromHf("in", FIELDS), /expected owner\/name/);
  assert.throws(() => framesFromHf("lab/in@a", { ...FIELDS, revision: "b" }), /names another/);
});

test("a source waits out the Hub's quota of requests, and says so", async () => {
  await using hub = await openHub();
  await hub.write("lab/in", { "train.parquet": tableOf(0) });
  await hub.inject({ route: "tree", status: 429, headers: { ratelimit: '"api";r=0;t=0' } });
  const warnings = [];
  assert.equal(
    (await open(hub).list({ onWarning: (message) => warnings.push(message) })).length,
    1,
  );
  assert.match(warnings.join(), /quota is used up: waiting 1 second to list/);
});
