import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodeTextTable } from "../../../io/formats/text_table.ts";
import { InputValidationError } from "../../../mod.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { inputsOf } from "../../support/hub_parquet.ts";
import { ids, rejection, row, text } from "../../support/rig.ts";
import { bytesOf, column, openTables } from "../../support/tables.ts";

const numbered = (...numbers) => numbers.map((number) => `row_0000000${number}`);

/** A table with one more column, which has these fields. */
function withColumn(name, fields, separator = ",") {
  const lines = [["frame", "actions", name], ...fields.map((field) => ["a.png", "a.npy", field])];
  return lines.map((line) => line.join(separator)).join("\n");
}

test("a CSV id is kept exactly as written, in the metadata too", async () => {
  await using tables = await openTables();
  const columns = [
    ["1.1", "1.10", "1.0", "1e3", "-0", "0.12345678901234567890"],
    ["007", "7"],
    ["NaN", "inf", "1"],
    ["[[1]]", " a", "a ", "2026-01-02", "TRUE"],
  ];
  for (const written of columns) {
    const found = await tables.read("t.csv", withColumn("id", written), { idField: "id" });
    assert.deepEqual([ids(found), column(found, "id")], [written, written]);
  }
  const integers = withColumn("id", ["1", "12345678901234567891"]);
  const found = await tables.read("t.csv", integers, { idField: "id" });
  assert.deepEqual(ids(found), ["1", "12345678901234567891"]);
  assert.deepEqual(column(found, "id"), [1, 12345678901234567891n]);
});

test("semicolons, decimal commas, spaces in the header and a blank row are read", async () => {
  await using tables = await openTables();
  const csv = "frame; actions; gain\na.png;a.npy;0,5\n;;\nb.png;b.npy;1,25\n";
  const found = await tables.read("t.csv", csv);
  assert.deepEqual(inputsOf(found), inputsOf(numbered(0, 1).map((rowId, i) => row(i, { rowId }))));
  assert.deepEqual(column(found, "gain"), [0.5, 1.25]);
});

test("empty fields between tabs keep their places", async () => {
  await using tables = await openTables();
  for (const tab of ["\t", "\t "]) {
    const csv = ",frame,actions,a,b\n0,a.png,a.npy,,2\n,b.png,b.npy,1,".replaceAll(",", tab);
    const found = await tables.read("t.tsv", csv);
    assert.deepEqual([column(found, "a"), column(found, "b")], [[null, 1], [2, null]]);
  }
});

test("every separator, line ending and title gives the same rows", async () => {
  await using tables = await openTables();
  const lines = ["id,frame,actions,task", 'x,a.png,a.npy,"up & ""over"""', "y,b.png,b.npy,down"];
  const plain = lines.join("\n");
  const forms = [
    ...[";", "\t", "|", ", ", " , ", "; "].map((separator) => plain.replaceAll(",", separator)),
    ...["\r\n", "\r", "\r\r\n", "\n\n", "\n,,,\n", "\n \n"].map((end) => lines.join(end) + end),
    `${lines[0]}\r\n${lines[1]}\n${lines[2]}\r`,
    `sep=;\r\n${plain.replaceAll(",", ";")}`,
    `\ufeff"sep=:"\n${plain.replaceAll(",", ":")}`,
    ...["Trials", "Trials,,,\n,,,", "Trials, day 2; left arm", "By:,me,,", "actions", '# 5" "cup']
      .map((title) => `${title}\n${plain}`),
    lines.map((line) => `${line},,`).join("\n"),
    lines.map((line) => `,${line}`).join("\n"),
    `${lines[0]},\n${lines[1]}\n${lines[2]}`,
    `${lines[0]}\n${lines[1]},\n${lines[2]},`,
    `${lines[0]}\n${lines.slice(1).join("\n").replaceAll(",", ", ")}`,
    `${plain}\n\x1a`,
  ];
  for (const form of forms) {
    const found = await tables.read("t.csv", form, { idField: "id" });
    assert.deepEqual(inputsOf(found), inputsOf([row(0, { rowId: "x" }), row(1, { rowId: "y" })]));
    assert.deepEqual(
      found.map(({ metadata }) => metadata),
      [{ id: "x", task: 'up & "over"' }, { id: "y", task: "down" }],
      JSON.stringify(form),
    );
  }
});

test("a row with too many or too few fields fails alone, with its line number", async () => {
  await using tables = await openTables();
  const csv = [
    "Trials",
    "frame,actions,task,place",
    'a.png,a.npy,"two\r\nlines",left',
    "",
    "b.png,b.npy,lift, then drop,right",
    "b.png,b.npy,lift",
    "b.png,b.npy,lift, then drop,",
    "c.png,c.npy,push,left",
  ].join("\r\n");
  const [first, many, few, emptyLast, last] = column(await tables.read("t.csv", csv), "task");
  assert.deepEqual([first, last], ["two\r\nlines", "push"]);
  assert.match(many, /line 6 of "t.csv": expected 4 fields.*received 5. Put quotes around/);
  assert.match(few, /line 7 of "t.csv": expected 4 fields.*received 3/);
  assert.match(emptyLast, /line 8 /);
});

test("rows that end in a separator are not taken as whole if another row does not", async () => {
  await using tables = await openTables();
  const shifted = "a.png,a.npy,lift, then drop,";
  const csv = ["frame,actions,task,note", shifted, shifted, "b.png,b.npy,push,"].join("\n");
  const [first, second, last] = column(await tables.read("t.csv", csv), "task");
  assert.match(first, /line 2 .*received 5/);
  assert.match(second, /line 3 .*received 5/);
  assert.equal(last, "push");
});

test("a broken row takes no other row's id, and has no version to be skipped by", async () => {
  await using tables = await openTables();
  const csv = "n,frame,actions,id\n1,5,a.png,a.npy,x\n2,b.png,b.npy,a.npy";
  const listing = await (await tables.source("t.csv", csv, { idField: "id" })).list();
  assert.deepEqual(ids(listing), ["row_00000000", "a.npy"]);
  assert.deepEqual(listing.map(({ version }) => version !== undefined), [false, true]);
  assert.deepEqual(ids(await tables.read("t.csv", csv, { idField: "n" })), ["1", "2"]);
});

test("a stray quote is text, and swallows no other row", async () => {
  await using tables = await openTables();
  const fields = ['a 5" cup', '"big" cup', '"open', "plain", '"a, b"', '"last'];
  const found = await tables.read("t.csv", withColumn("task", fields));
  assert.deepEqual(column(found, "task"), fields.with(4, "a, b"));
});

test("rows after a line of commas keep the numbers that version 0.1.0 gave them", async () => {
  await using tables = await openTables();
  const csv = "frame,actions\n\na.png,a.npy\n,\n\n \nb.png,b.npy\n,\n";
  assert.deepEqual(ids(await tables.read("t.csv", csv)), numbered(0, 3));
});

test("a column is numeric only if its numbers can be read in one way", async () => {
  await using tables = await openTables();
  const cases = [
    [",", ["1.234", "", " 2 ", "-inf", "NaN"], [1.234, null, 2, -Infinity, NaN]],
    [",", ['"1,5"', '"1,234"'], ["1,5", "1,234"]],
    [";", ["1,234", "-2,5E-01", "3"], [1.234, -0.25, 3]],
    [";", ["1.234", "0.5"], [1.234, 0.5]],
    [";", ["1.234", "12"], ["1.234", "12"]],
    [";", ["1.234,5", "0,5", "1.200"], [1234.5, 0.5, 1200]],
    [";", ["1.234,5", "0.5"], ["1.234,5", "0.5"]],
    [";", ["1\u00a0234,5", "\u22120,5"], [1234.5, -0.5]],
    [",", ['"1,234,567.5"', '"1,200"', "0.125"], [1234567.5, 1200, 0.125]],
    [",", ['"100,200,300"', "100 200"], ["100,200,300", "100 200"]],
    ["\t", ["1,234", "0,5"], [1.234, 0.5]],
    ["\t", ["1,234", "12"], ["1,234", "12"]],
  ];
  for (const [separator, fields, expected] of cases) {
    const found = await tables.read("t.csv", withColumn("n", fields, separator));
    assert.deepEqual(column(found, "n"), expected);
  }
});

test("columns with no name or the same name are kept, unless the row needs them", async () => {
  await using tables = await openTables();
  const [{ metadata }] = await tables.read("t.csv", ",frame,actions,n,n\n0,a.png,a.npy,1,2");
  assert.deepEqual(metadata, { "Unnamed: 0": 0, n: 1, "n.1": 2 });
  const twice = tables.read("t.csv", "frame,actions,frame\na.png,a.npy,b.png");
  await rejection(twice, InputValidationError, /several columns named "frame". Rename/);
});

test("a file that is not a table is named for what it is", async () => {
  await using tables = await openTables();
  const cases = [
    [bytesOf("PK\x03\x04\x14\0\0\0"), /received a zip archive/],
    ["version https://git-lfs.github.com/spec/v1\noid sha256:0\n", /Git LFS pointer/],
    ["By:;me\nFrame;Actions\na.png;a.npy", /"frameField" to one of "Frame", "Actions"/],
  ];
  for (const [content, pattern] of cases) {
    await rejection(tables.read("t.csv", content), InputValidationError, pattern);
  }
});

test("any text in quotes comes back as it was written", async () => {
  const field = fc.string({ unit: fc.constantFrom(...'aé ,;\t|"\r\n'), minLength: 1 });
  const rows = fc.array(fc.tuple(field, field), { minLength: 1 });
  const [separator, end] = [fc.constantFrom(...",;\t|"), fc.constantFrom("\n", "\r\n", "\r")];
  await fc.assert(
    fc.asyncProperty(rows, separator, end, async (rows, separator, end) => {
      const written = rows.map(([a, b]) => ({ file_name: `x${a}`, b }));
      const quote = (field) => `"${field.replaceAll('"', '""')}"`;
      const csv = [["file_name", "b"], ...written.map(Object.values)]
        .map((fields) => fields.map(quote).join(separator)).join(end);
      const table = await decodeTextTable({ key: "t.csv" }, text(csv));
      assert.deepEqual(await table.readRows(table.columns), written);
    }),
    fuzzing(100),
  );
});
