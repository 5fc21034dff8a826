import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { DreamError, encodePng, InputValidationError } from "../../../mod.ts";
import { MIB } from "../../../src/base/limits.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import {
  episodeColumns,
  inputsOf,
  listsOf,
  MATRIX,
  nest,
  parquet,
  sourceOf,
  total,
  types,
} from "../../support/hub_parquet.ts";
import { collect, npy, pixels, png, rejection, row, rows, text } from "../../support/rig.ts";

const read = (columns, options) => collect(sourceOf(parquet(columns), options));

test("every codec, page size and row group size gives the same rows, indexed or not", async () => {
  const expected = rows(23);
  for (const codec of ["UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD"]) {
    for (
      const layout of [{}, { rowGroupSize: 5, pageSize: 100 }, {
        pageSize: 100,
        offsetIndex: false,
      }]
    ) {
      const source = sourceOf(parquet(episodeColumns(expected), { codec, ...layout }), {
        idField: "id",
      });
      assert.deepEqual(inputsOf(await collect(source)), inputsOf(expected));
      const backwards = (await source.list()).toReversed().map((listed) => listed.read());
      assert.deepEqual(inputsOf(await Promise.all(backwards)), inputsOf(expected).reverse());
    }
  }
});

test("frames may be bytes or pixels, and actions any numbers or a .npy", async () => {
  const { data } = pixels(1);
  const shape = [12, 16, 3];
  const cube = (type) => types.list(types.list(types.list(type)));
  const dim = data.map((value) => value % 2);
  const frames = [
    [types.bytes, png(1), png(1)],
    [cube(types.int32), nest(data, shape), await encodePng({ data, shape })],
    [cube(types.int32), nest(dim, shape), await encodePng({ data: dim, shape })],
    [
      cube(types.double),
      nest([...dim], shape),
      await encodePng({ data: dim.map((v) => v * 255), shape }),
    ],
  ];
  for (const [type, cell, frameBytes] of frames) {
    const found = await read({ frame: [type, [cell]], actions: [types.bytes, [npy()]] });
    assert.deepEqual(
      inputsOf(found),
      inputsOf([{ rowId: "row_00000000", frameBytes, actionsBytes: npy() }]),
    );
  }
  const whole = [[1, 2], [3, 4], [5, 6]];
  for (
    const [type, cell] of [[types.double, whole], [
      types.int64,
      whole.map((each) => each.map(BigInt)),
    ]]
  ) {
    const [found] = await read({
      frame: [types.bytes, [png()]],
      actions: [types.list(types.list(type)), [cell]],
    });
    assert.deepEqual(listsOf(found), whole);
  }
});

test("a null, a gap or a ragged list fails its own row, and names the column", async () => {
  const good = listsOf(row(0));
  const image = { bytes: png(), path: null };
  const found = await read({
    id: [types.int64, [0n, 1n, 2n, 3n, 4n, 5n, null, 2n ** 62n + 1n]],
    frame: [types.image, [null, { bytes: null, path: null }, ...Array(6).fill(image)]],
    actions: [MATRIX, [
      good,
      good,
      null,
      [[1, 2], [3]],
      [[1, null]],
      [[1], [2, 3], [4, 5, 6]],
      good,
      good,
    ]],
  }, { idField: "id" });
  const expected = [
    /"frame": it is null/,
    /"frame": it is null/,
    /"actions": it is null/,
    /"actions": expected every row to have 2 values/,
    /"actions": expected only numbers, received null/,
    /"actions": expected every row to have 1 value/,
    /id in the column "id", received null/,
  ];
  expected.forEach((pattern, index) => assert.match(found[index].error.message, pattern));
  assert.deepEqual(inputsOf([found[7]]), inputsOf([row(0, { rowId: "4611686018427387905" })]));
});

test("other columns become metadata exactly, and heavy ones are left out with a warning", async () => {
  const source = sourceOf(parquet({
    ...episodeColumns(rows(2)),
    big: [types.int64, [2n ** 63n - 1n, null]],
    tags: [types.list(types.text), [["a", null], []]],
    hash: [types.bytes, [text("ab"), null]],
    wrist: [types.image, [{ bytes: png(), path: null }, null]],
    blob: [types.bytes, [new Uint8Array(9000), null]],
  }));
  const warnings = [];
  const listing = await source.list({ onWarning: (message) => warnings.push(message) });
  assert.deepEqual(
    (await Promise.all(listing.map((each) => each.read()))).map(({ metadata }) => metadata),
    [
      { id: "ep_0000", big: 2n ** 63n - 1n, tags: ["a", null], hash: text("ab") },
      { id: "ep_0001", big: null, tags: [], hash: null },
    ],
  );
  assert.deepEqual(warnings, ['Left 2 heavy columns out of the metadata: "wrist", "blob"']);
});

test("the shape of the actions costs no frame, and nothing if the file declares it", async () => {
  const frame = [types.bytes, [new Uint8Array(MIB)]];
  const columns = { frame, actions: [MATRIX, [listsOf(row(0))]] };
  const declarations = [
    [undefined, 1],
    [{ _type: "Array2D", shape: [null, 4] }, 1],
    [{ _type: "Array2D", shape: [4, 4] }, 0],
    [{ _type: "List", length: 4, feature: { _type: "List", length: 4, feature: {} } }, 0],
  ];
  for (const [actions, requests] of declarations) {
    const source = sourceOf(parquet(columns, { codec: "UNCOMPRESSED", features: { actions } }));
    const [listed] = await source.list();
    total(source.reads);
    assert.deepEqual(await listed.actionsShape(), [4, 4]);
    assert.equal(source.reads.length, requests);
    assert.ok(total(source.reads) < 1000);
  }
});

test("a wrong column, another codec, no rows or another kind of file is refused at listing", async () => {
  const columns = episodeColumns(rows(1));
  const cases = [
    [
      parquet(columns),
      { frameField: "img" },
      /"img".*"frameField" to one of "id", "frame", "actions"/,
    ],
    [parquet(columns), { idField: "key" }, /"idField" to one of/],
    [
      parquet(columns, { codec: "LZO", compressors: { LZO: (bytes) => bytes } }),
      {},
      /received LZO/,
    ],
    [parquet(episodeColumns([])), {}, /found 0 in "a.parquet"/],
    [parquet(columns).subarray(0, 200), {}, /cut short/],
    [text("version https://git-lfs.github.com/spec/v1\n"), {}, /Git LFS pointer/],
    [text(""), {}, /an empty file/],
  ];
  for (const [file, options, pattern] of cases) {
    await rejection(sourceOf(file, options).list(), InputValidationError, pattern);
  }
});

test("a damaged file gives rows or a DreamError", async () => {
  const file = parquet(episodeColumns(rows(4)), { codec: "UNCOMPRESSED", pageSize: 100 });
  const edits = fc.array(fc.tuple(fc.nat(file.length - 1), fc.nat(255)), {
    minLength: 1,
    maxLength: 3,
  });
  await fc.assert(
    fc.asyncProperty(edits, async (changes) => {
      const damaged = file.slice();
      for (const [at, byte] of changes) damaged[at] = byte;
      const found = await collect(sourceOf(damaged)).catch((error) => [{ error }]);
      for (const { error } of found) assert.ok(!error || error instanceof DreamError, error?.stack);
    }),
    fuzzing(150),
  );
});
