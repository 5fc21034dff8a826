// Ids and metadata come from other people's datasets, and must stay data.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { decodeEntry } from "../../../io/output/journal.ts";
import { toCell, toTaggedJson } from "../../../io/formats/cell.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { collect, rig, row, streamOf, text } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

async function video() {
  return (await collect(streamOf([row(0)]).pipeThrough(rig().client.predictMany())))[0].mp4Bytes;
}

/** Saves one row for each piece of metadata, in one run or in several, and returns the table. */
async function tableOf(...runs) {
  await using site = await openSite();
  const mp4Bytes = await video();
  let next = 10;
  for (const run of runs) {
    await streamOf(run.map((metadata) => ({ rowId: `r${next++}`, mp4Bytes, metadata }))).pipeTo(
      site.sink("out"),
    );
  }
  return await site.table();
}

testOnEveryStore("no id overwrites a video or leaves the folder of videos", async (site) => {
  const plain = ["a", "a b+c&d%20#'é", "sub/deep/x", "e\u0301x"];
  const hostile = [
    "A",
    "éx",
    "../up",
    "/abs",
    "..",
    "a.mp4/b",
    "c:\\x",
    "NUL",
    "x.",
    "\u001b[2J",
    "long".repeat(200),
    ".dream/format.json",
  ];
  const source = [...plain, ...hostile].map((rowId, i) => row(i, { rowId }));
  const { client, ledger } = rig({ idempotency: false });
  await client.predictMany(source.slice(0, 4), site.sink("out"));
  await client.predictMany(source, site.sink("out"));
  assert.equal((await client.predictMany(source, site.sink("out"))).reused, source.length);

  for (const { row_id, file_name } of await site.assertHolds([...plain, ...hostile])) {
    if (plain.includes(row_id)) assert.equal(file_name, `videos/${row_id}.mp4`);
    else assert.match(file_name, /^videos\/[\w-]*~[\da-f]{16}\.mp4$/);
  }
  assert.deepEqual([(await site.keys("")).length, ledger.debits], [
    source.length + 2,
    source.length,
  ]);
});

test("any ids map to distinct, safe names", async () => {
  const mp4Bytes = await video();
  const piece = fc.oneof(
    fc.constantFrom(
      "a",
      "A",
      "/",
      "..",
      ".",
      "\\",
      " ",
      ".mp4",
      "é",
      "e\u0301",
      "ß",
      "SS",
      "con",
      "~",
    ),
    fc.string({ unit: "binary", maxLength: 3 }),
  );
  const rowIds = fc.uniqueArray(
    fc.array(piece, { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join("") || "x"),
    { maxLength: 12 },
  );
  await fc.assert(
    fc.asyncProperty(rowIds, async (ids) => {
      await using site = await openSite();
      await streamOf(ids.map((rowId) => ({ rowId, mp4Bytes, metadata: {} }))).pipeTo(
        site.sink("out"),
      );
      const names = (await site.assertHolds(ids)).map(({ file_name }) => file_name);
      assert.equal(
        new Set(names.map((name) => name.normalize("NFC").toUpperCase())).size,
        ids.length,
      );
      for (const name of names) {
        assert.doesNotMatch(name, /^(?!videos\/)|\/[./ ]|[. ]\/|[\\:\p{Cc}]/u);
      }
    }),
    fuzzing(15),
  );
});

test("a column of mixed values, or one that appears late, loses none", async () => {
  const mixed = [null, 1, 2.5, 2 ** 40, "x"];
  const runs = mixed.map((
    value,
    i,
  ) => [{ mixed: value, ...i > 2 && { late: i }, numbers: [1, 2.5][i % 2] }]);
  for (const table of [await tableOf(runs.flat()), await tableOf(...runs)]) {
    assert.deepEqual(table.map((each) => each.mixed), mixed);
    assert.deepEqual(table.map((each) => each.late), [null, null, null, 3n, 4n]);
    assert.deepEqual(table.map((each) => each.numbers), [1, 2.5, 1, 2.5, 1]);
  }
});

test("metadata keeps its types through a rerun, and nothing in it can fail a paid row", async () => {
  const loop = { name: "loop" };
  loop.self = loop;
  const typed = {
    big: 2n ** 63n - 1n,
    flag: false,
    nan: NaN,
    bytes: Uint8Array.of(0, 255),
    when: new Date(5),
    "a.b": "dot",
    list: [[1.5], []],
    struct: { x: "y" },
  };
  const odd = {
    loop,
    map: new Map([["k", "v"]]),
    floats: Float32Array.of(0.5),
    call() {},
    empty: {},
    huge: 2n ** 70n,
    constructor: "c",
    file_name: "mine",
    bad: new Date(NaN),
  };
  const [first, second] = await tableOf([{ ...typed, ...odd }], [{}]);
  for (const [name, value] of Object.entries(typed)) assert.deepEqual(first[name], value, name);
  assert.deepEqual(
    [
      first.loop.name,
      first.map,
      first.floats,
      first.empty,
      first.huge,
      first.constructor,
      first._source_file_name,
      second.constructor,
    ],
    ["loop", { k: "v" }, [0.5], {}, String(2n ** 70n), "c", "mine", null],
  );
});

test("any metadata can be written and read back", async () => {
  const value = fc.anything({
    withBigInt: true,
    withDate: true,
    withTypedArray: true,
    withMap: true,
    withSet: true,
    maxDepth: 3,
    maxKeys: 3,
  });
  const run = fc.array(fc.record({ a: value, b: fc.array(value, { maxLength: 2 }) }), {
    minLength: 1,
    maxLength: 3,
  });
  await fc.assert(
    fc.asyncProperty(run, run, async (one, two) => {
      assert.equal((await tableOf(one, two)).length, one.length + two.length);
    }),
    fuzzing(15),
  );
});

test("the journal returns what was written, and reads any damage as no entry", () => {
  const value = fc.anything({ withBigInt: true, withDate: true, withTypedArray: true });
  fc.assert(
    fc.property(value, fc.nat(), fc.nat(255), (cell, at, byte) => {
      const written = toCell({ row_id: "a", file_name: "b", cell });
      const bytes = text(JSON.stringify({ row: toTaggedJson(written) }));
      assert.equal(
        JSON.stringify(toTaggedJson(decodeEntry(bytes).row)),
        JSON.stringify(toTaggedJson(written)),
      );
      assert.equal(decodeEntry(bytes.subarray(0, at % bytes.length)).row, undefined);
      bytes[at % bytes.length] = byte;
      assert.ok(["undefined", "string"].includes(typeof decodeEntry(bytes).row?.row_id));
    }),
    fuzzing(300),
  );
});
