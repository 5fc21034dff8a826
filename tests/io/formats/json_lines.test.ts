import assert from "node:assert/strict";
import { test } from "node:test";
import { decodeTextTable } from "../../../io/formats/text_table.ts";
import { InputValidationError } from "../../../mod.ts";
import { ids, rejection, text } from "../../support/rig.ts";
import { column, openTables } from "../../support/tables.ts";

const line = (name, json) => `{"frame": "a.png", "actions": "a.npy", "${name}": ${json}}`;
const linesOf = (name, values) => values.map((json) => line(name, json)).join("\n");

test("NaN, Infinity and huge integers are read as Python writes them", async () => {
  await using tables = await openTables();
  const cells = [
    ["1.0", 1],
    ["NaN", NaN],
    ['[Infinity, {"a": -Infinity}]', [Infinity, { a: -Infinity }]],
    ['["NaN \\" NaN", NaN]', ['NaN " NaN', NaN]],
    [`1${"0".repeat(400)}`, 10n ** 400n],
    ["[9007199254740993, 0.12345678901234567]", [9007199254740993n, 0.12345678901234567]],
  ];
  const found = await tables.read("t.jsonl", linesOf("gain", cells.map(([json]) => json)));
  assert.deepEqual(column(found, "gain"), cells.map(([, cell]) => cell));
});

test("a JSON id is kept exactly as written", async () => {
  await using tables = await openTables();
  const written = ["1.1", "1.10", "1.0", "1", "1e3", "12345678901234567891", "true"];
  const jsonl = linesOf("id", [...written, '"007"', "NaN", "null", "[1]"]);
  const found = await tables.read("t.jsonl", jsonl, { idField: "id" });
  assert.deepEqual(ids(found.slice(0, 8)), [...written, "007"]);
  assert.equal(found[1].metadata.id, "1.10");
  for (const { error } of found.slice(8)) assert.match(error, /as its id in the column "id"/);
});

test("a broken line fails alone with its number, whatever ends the lines", async () => {
  await using tables = await openTables();
  const lines = [line("n", 1), "", line("n", "{'a': 1}"), "[1]", `\ufeff${line("n", 2)}`, '{"fra'];
  for (const end of ["\n", "\r\n", "\r"]) {
    const [first, python, list, last, cut] = column(
      await tables.read("t.jsonl", lines.join(end)),
      "n",
    );
    assert.deepEqual([first, last], [1, 2]);
    assert.match(python, /line 3 of "t.jsonl": expected a JSON object/);
    assert.match(list, /line 4 /);
    assert.match(cut, /line 6 /);
  }
});

test("one JSON array of objects is a table too", async () => {
  const json = '[\n {\n  "id": 1.10\n },\n {"id": 2, "n": NaN},\n 3\n]';
  const table = await decodeTextTable({ key: "t.json" }, text(json));
  assert.deepEqual(await table.scanIds("id"), ["1.10", "2", null]);
  assert.deepEqual(await table.readRows(["n"]), [{}, { n: NaN }, {}]);
  assert.match(table.brokenRows.get(2).message, /item 3 of "t.json"/);
});

test("an array that is cut short is refused whole, and not read as lines", async () => {
  await using tables = await openTables();
  const reading = tables.read("t.json", `[\n${line("n", 1)},\n${line("n", 2)}`);
  await rejection(reading, InputValidationError, /"t.json": it starts as a JSON array.*cut short/);
});

test("JSON that has no rows is refused with the call that writes them", async () => {
  await using tables = await openTables();
  const byColumn = '{"frame":{"0":"a.png"},"actions":{"0":"a.npy"}}';
  for (
    const json of [
      byColumn,
      '{"columns":["frame"],"data":[["a.png"]]}',
      '{\n "frame": "a.png"\n}',
      "frame,actions\na.png,a.npy",
    ]
  ) {
    await rejection(tables.read("t.jsonl", json), InputValidationError, /lines=True/);
  }
});
