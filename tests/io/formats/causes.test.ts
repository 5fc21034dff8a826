// A table that is not what its writer meant is reported with the true cause.
import assert from "node:assert/strict";
import { test } from "node:test";
import { InputValidationError } from "../../../mod.ts";
import { parquet, types } from "../../support/hub_parquet.ts";
import { png, rejection } from "../../support/rig.ts";
import { bytesOf, column, openTables } from "../../support/tables.ts";

const PATHS = { frame: [types.text, ["a.png"]], actions: [types.text, ["a.npy"]] };
const byPandas = (notes) => ({ kvMetadata: [{ key: "pandas", value: JSON.stringify(notes) }] });

async function warningsOf(source) {
  const warnings = [];
  await (await source).list({ onWarning: (warning) => warnings.push(warning) });
  return warnings.join("\n");
}

test("ids that are stored as integers stay so, with a warning", async () => {
  await using tables = await openTables();
  const cases = [
    [{ features: { id: { _type: "ClassLabel", names: ["e0"] } } }, /"id".*ClassLabel.*integers/],
    [byPandas({ columns: [{ name: "id", numpy_type: "period[D]" }] }), /"id".*periods.*integers/],
    [byPandas({ columns: [{ name: "id", numpy_type: "int32" }] }), /^$/],
    [byPandas({ columns: [null], index_columns: 3 }), /^$/],
  ];
  for (const [options, warning] of cases) {
    const file = parquet({ ...PATHS, id: [types.int32, [0]] }, options);
    assert.match(await warningsOf(tables.source("t.parquet", file, { idField: "id" })), warning);
    assert.equal(await warningsOf(tables.source("t.parquet", file)), "");
    assert.equal((await tables.read("t.parquet", file, { idField: "id" }))[0].rowId, "0");
  }
});

test("a field that is a pandas index, or is nested, is refused with its cure", async () => {
  await using tables = await openTables();
  const file = parquet(PATHS, byPandas({ index_columns: [{ kind: "range", name: "id" }] }));
  const indexed = tables.read("t.parquet", file, { idField: "id" });
  await rejection(indexed, InputValidationError, /reset_index\(\)/);
  const line = JSON.stringify({ obs: { image: "a.png" }, actions: "a.npy" });
  const nested = tables.read("t.jsonl", line, { frameField: "obs.image" });
  await rejection(nested, InputValidationError, /nested.*json_normalize/);
});

test("escaped bytes and tuples are not blamed on a spreadsheet", async () => {
  await using tables = await openTables();
  const cases = [
    ["\\x89PNG\\x0D\\x0A", /escapes.*parquet/],
    [`\\x93NUMPY${"\\x00".repeat(2000)}`, /escapes.*parquet/],
    ["[(0.1, 0.2), (0.3, 0.4)]", /tuples.*json.dumps/],
    [`(${"(-0.1, 0.2), ".repeat(500)})`, /tuples.*json.dumps/],
  ];
  const csv = ["frame,actions", ...cases.map(([cell]) => `a.png,"${cell}"`)].join("\n");
  const found = await tables.read("t.csv", csv);
  cases.forEach(([, pattern], index) => assert.match(found[index].error, pattern));
});

test("an image file that is stored as a list of numbers is not taken for pixels", async () => {
  await using tables = await openTables();
  for (const frame of [[...png()], [...png()].map((byte) => [byte])]) {
    const [{ error }] = await tables.read("t.jsonl", JSON.stringify({ frame, actions: "a.npy" }));
    assert.match(error, /PNG.*cv2.imencode.*\.tobytes\(\)/);
  }
});

test("a repeated header fails alone, and the other rows keep their numbers", async () => {
  await using tables = await openTables();
  const csv = [1, 2, 3].map((id) => `id,frame,actions\n${id},a.png,a.npy\n`).join("");
  const found = await tables.read("t.csv", csv, { idField: "id" });
  assert.deepEqual(found.map(({ rowId }) => rowId), [
    "1",
    "row_00000001",
    "2",
    "row_00000003",
    "3",
  ]);
  assert.match(column(found, "id")[1], /line 3 .*repeats the header.*header=False/);
  assert.equal((await tables.read("t.csv", csv))[4].rowId, "row_00000004");
});

test("the warning about an encoding shows a word for each different letter", async () => {
  await using tables = await openTables();
  const tasks = [...[..."0123456789abc"].map((i) => `uchopen\xed_${i}`), "p\xf8esun"];
  const csv = ["frame,actions,task", ...tasks.map((task) => `a.png,a.npy,${task}`)].join("\n");
  assert.match(await warningsOf(tables.source("t.csv", bytesOf(csv))), /"uchopení_0", "pøesun"/);
});
