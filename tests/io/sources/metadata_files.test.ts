// A `metadata.*` file beside paired files adds columns, and changes nothing else.
import assert from "node:assert/strict";
import { test } from "node:test";
import { inputsOf, parquet, types } from "../../support/hub_parquet.ts";
import { collect, collector, ids, rig, row, text } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

const EPISODES = [row(0, { rowId: "a" }), row(1, { rowId: "b" })];
const CSV = text("file_name,task\nb.png,place\na.png,pick\n");

/** Resolves to the ids, versions and tasks of a source's rows, and its warnings. */
async function read(source) {
  const warnings = [];
  const listed = await source.list({ onWarning: (message) => warnings.push(message) });
  const found = await Promise.all(listed.map((each) => each.read()));
  const tasks = found.map(({ metadata }) => metadata.task);
  return { ids: ids(found), versions: listed.map(({ version }) => version), tasks, warnings };
}

testOnEveryStore("a metadata file adds its columns to the same rows", async (site) => {
  const tables = [
    ["csv", CSV],
    ["TSV", text("file_name\ttask\na.png\tpick\nb.png\tplace\n")],
    ["csv", text("id,task\na,pick\nb,place\n")],
    ["csv", text("task,goal,rgb\npick,b.png,./a.png\nplace,b.png,b.png\n")],
    ["jsonl", text('{"file_name":"a.png","task":"pick"}\n{"file_name":"b.png","task":"place"}')],
    [
      "parquet",
      parquet({
        image_file_name: [types.text, ["a.png", "b.png"]],
        task: [types.text, ["pick", "place"]],
      }),
    ],
  ];
  await site.writeRows(EPISODES);
  const before = await read(site.source("in"));
  for (const [format, table] of tables) {
    await site.write({ [`in/metadata.${format}`]: table });
    assert.deepEqual(await read(site.source("in")), { ...before, tasks: ["pick", "place"] });
    await site.store.delete([`in/metadata.${format}`]);
  }
});

test("adding or editing a metadata file buys nothing again", async () => {
  await using site = await openSite();
  const { client, ledger } = rig({ idempotency: false });
  const run = () => client.predictMany(site.source("in"), site.sink("out"), { onWarning() {} });
  await site.writeRows(EPISODES.slice(0, 1));
  await run();
  await site.writeRows(EPISODES.slice(1));
  await site.write({ "in/metadata.csv": CSV });
  const { ok, reused } = await run();
  assert.deepEqual([ok, reused, ledger.debits], [1, 1, 2]);
  assert.deepEqual((await site.table()).map(({ task }) => task), [null, "place"]);
});

test("each folder's metadata file names its own files, in either Unicode form", async () => {
  await using site = await openSite();
  await site.writeRows([row(0, { rowId: "x/a" }), row(1, { rowId: "y/e\u0301" })]);
  await site.write({
    "in/x/metadata.csv": text("file_name,task\na.png,pick\n"),
    "in/metadata.csv": text("file_name,task\ny\\\u00e9.png,place\n"),
  });
  const { tasks, warnings } = await read(site.source("in", { frameGlob: "**/*.png" }));
  assert.deepEqual([tasks, warnings], [["pick", "place"], []]);
});

test("a metadata file that is broken or does not fit stops no row, and is reported", async () => {
  const none = [undefined, undefined];
  const onlyA = ["pick", undefined];
  const cases = [
    ["parquet", "not a table", none, /"metadata.parquet"/],
    ["xlsx", "PK", none, /"metadata.xlsx".*CSV UTF-8/],
    ["csv", "camera,task\nleft,pick\n", none, /"metadata.csv".*"file_name"/],
    ["csv", "file_name,task\na.png,pick\nz.png,drop\n", onlyA, /1 row .*"z.png"/],
    ["csv", "file_name,task\na.png,pick\nb.png,x\nb.png,y\n", onlyA, /more than once.*"b.png"/],
    ["csv", "file_name,task\na.png,pick\nb.png,pick, then place\n", onlyA, /line 3/],
    ["csv", "start,goal,task\na.png,b.png,pick\nb.png,a.png,place\n", none, /which of "start"/],
  ];
  for (const [format, table, tasks, warning] of cases) {
    await using site = await openSite();
    await site.writeRows(EPISODES);
    await site.write({ [`in/metadata.${format}`]: text(table) });
    const found = await read(site.source("in"));
    assert.deepEqual([found.ids, found.tasks], [["a", "b"], tasks]);
    assert.match(found.warnings.join(), warning);
  }
});

test("the table of a run that writes into its own source is not metadata", async () => {
  await using site = await openSite();
  await site.writeRows(EPISODES);
  await rig().client.predictMany(site.source("in"), site.sink("in"));
  const [first] = await site.source("in").list({ onWarning: assert.fail });
  assert.equal(Object.keys((await first.read()).metadata).length, 1);
});

test("a column never replaces the one that says where a row came from", async () => {
  await using site = await openSite("S3");
  await site.writeRows(EPISODES.slice(0, 1));
  await site.write({ "in/metadata.csv": text("file_name,s3_uri\na.png,elsewhere\n") });
  const sink = collector();
  await rig().client.predictMany(site.source("in"), sink);
  const { s3_uri, _source_s3_uri } = sink.records[0].metadata;
  assert.deepEqual([s3_uri, _source_s3_uri], ["s3://robots/root/in/a.png", "elsewhere"]);
});

test("a row whose table gives it other actions than its name does is refused unpaid", async () => {
  await using site = await openSite();
  await site.writeRows(EPISODES);
  await site.write({ "in/metadata.csv": text("file_name,actions\na.png,b.npy\nb.png,b.npy\n") });
  const { client, ledger } = rig();
  const { failures } = await client.predictMany(site.source("in"), collector());
  assert.deepEqual([ids(failures), ledger.debits], [["a"], 1]);
  assert.match(failures[0].error.message, /gives it "b.npy".*--actions-field/);
});

// Each has a table, a column, and that column's cells for the rows `a` and `b`.
const SAVED_TABLES = {
  "csv-ids": ["csv", 'id,file_name\n"1.1",a.png\n1.10,b.png\n', "id", ["1.1", "1.10"]],
  "csv-windows": ["csv", "file_name,t\r\na.png,s\xfc\xdf\r\nb.png,5\xb0\r\n", "t", ["süß", "5°"]],
  "csv-semicolons": ["csv", "file_name; r\na.png;0,5\n;\nb.png;1,25\n", "r", [0.5, 1.25]],
  "csv-extra-comma": ["csv", "file_name,t\na.png,x\nb.png,x, y\n", "t", ["x", undefined]],
  "jsonl-nan": [
    "jsonl",
    '{"file_name": "a.png", "r": 2.5}\n{"file_name": "b.png", "r": NaN}\n',
    "r",
    [2.5, NaN],
  ],
};
for (const [name, [format, table, column, cells]] of Object.entries(SAVED_TABLES)) {
  test(`${name}, with no fields named: the paired rows get its columns`, async () => {
    await using site = await openSite();
    await site.writeRows(EPISODES);
    const bytes = Uint8Array.from(table, (char) => char.charCodeAt(0));
    await site.write({ [`in/metadata.${format}`]: bytes });
    const found = await collect(site.source("in"));
    assert.deepEqual(inputsOf(found), inputsOf(EPISODES));
    assert.deepEqual(found.map(({ metadata }) => metadata[column]), cells);
  });
}
