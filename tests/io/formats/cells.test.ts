import assert from "node:assert/strict";
import { test } from "node:test";
import { encodePng } from "../../../mod.ts";
import { toBase64 } from "../../../src/base/bytes.ts";
import {
  inputsOf,
  listsOf,
  nest,
  parquet,
  sourceOf,
  total,
  types,
} from "../../support/hub_parquet.ts";
import { npy, pixels, png, row, text } from "../../support/rig.ts";
import { asTensors, bytesOf, openTables } from "../../support/tables.ts";

const FIRST = row(0, { rowId: "row_00000000" });
const LISTS = listsOf(FIRST);
const quote = (field) => `"${field.replaceAll('"', '""')}"`;

test("a fixed_shape_tensor holds actions or a frame, with its axes in any order", async () => {
  await using tables = await openTables();
  const { data } = pixels(0);
  const frameBytes = await encodePng({ data, shape: [12, 16, 3] });
  const transposed = LISTS[0].map((_, column) => LISTS.map((step) => step[column]));
  const cases = [
    [LISTS, { shape: [4, 4] }, { shape: [12, 16, 3] }],
    [transposed, { shape: [4, 4], permutation: [1, 0] }, {
      shape: [12, 16, 3],
      permutation: [1, 2, 0],
    }],
  ];
  for (const [stored, actions, frame] of cases) {
    const file = parquet({
      frame: [types.list(types.int32), [[...data], [...data]]],
      actions: [types.list(types.float), [stored.flat(), [1, 2]]],
    }, asTensors({ actions, frame }));
    const [whole, short] = await tables.read("t.parquet", file);
    assert.deepEqual(inputsOf([whole]), inputsOf([{ ...FIRST, frameBytes }]));
    assert.match(short.error, /"actions": expected 16 values for the shape \(4, 4\), received 2/);
  }
});

test("base64, data URLs and JSON text are read from every format", async () => {
  await using tables = await openTables();
  const [frame, actions] = [toBase64(png(0)), toBase64(npy(0))];
  const pairs = [
    [frame, JSON.stringify(LISTS)],
    [`data:image/png;base64,${frame}`, actions],
    [frame.replace(/.{76}/g, "$&\n"), JSON.stringify(LISTS, null, 2)],
    [frame.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", ""), `b'${actions}'`],
    [JSON.stringify({ bytes: frame }), JSON.stringify({ data: LISTS.flat(), shape: [4, 4] })],
    ['{"bytes": null, "path": "a.png"}', `data:application/octet-stream;base64,${actions}`],
  ];
  const files = {
    "t.csv": ["frame,actions", ...pairs.map((pair) => pair.map(quote).join())].join("\n"),
    "t.jsonl": pairs.map(([frame, actions]) => JSON.stringify({ frame, actions })).join("\n"),
    "t.parquet": parquet({
      frame: [types.text, pairs.map(([frame]) => frame)],
      actions: [types.text, pairs.map(([, actions]) => actions)],
    }),
    "bytes.parquet": parquet({
      frame: [types.bytes, pairs.map((_, i) => text(pairs[i % 4][0]))],
      actions: [types.bytes, pairs.map((_, i) => text(pairs[i % 4][1]))],
    }),
  };
  const expected = pairs.map((_, i) => row(0, { rowId: `row_0000000${i}` }));
  for (const [name, file] of Object.entries(files)) {
    assert.deepEqual(inputsOf(await tables.read(name, file)), inputsOf(expected));
  }
});

test("a path that looks like JSON or base64 is still a path", async () => {
  await using tables = await openTables();
  const names = ["[1] a.png", "iVBORw0KGgo", "data:1.png", `${"ab/".repeat(40)}c`];
  const files = Object.fromEntries(names.map((name) => [name, png(0)]));
  const jsonl = names.map((frame) => JSON.stringify({ frame, actions: "a.npy" })).join("\n");
  const found = await tables.read("t.jsonl", jsonl, { files });
  assert.deepEqual(
    found.map(({ frameBytes }) => frameBytes.join()),
    names.map(() => png(0).join()),
  );
});

test("listing does not download a column of base64", async () => {
  const frames = ["A", "B"].map((letter) => letter.repeat(1_000_000));
  const columns = { frame: [types.text, frames], actions: [types.bytes, [npy(), npy()]] };
  const source = sourceOf(parquet(columns, { codec: "UNCOMPRESSED" }));
  assert.equal((await source.list()).length, 2);
  assert.ok(total(source.reads) < 100_000);
});

test("text that has lost its values is refused with the cause", async () => {
  await using tables = await openTables();
  const cases = [
    ["[[0.1 0.2]\n [0.3 4. ]]", /NumPy prints.*tolist\(\)/],
    ["[array([0.1, ..., 0.2])]", /NumPy prints/],
    ["[[np.float32(0.1), np.float32(0.2)]]", /NumPy prints/],
    ["b'\\x93NUMPY\\x01'", /Python prints.*parquet/],
    ["{'bytes': b'\\x89PNG', 'path': None}", /Python prints/],
    ["<PIL.Image.Image image mode=RGB size=16x12>", /Python prints/],
    ["[[0.1, 0.2], [0.3,", /not valid JSON.*32,767/],
    [toBase64(npy(0)).slice(0, 101), /not valid base64.*32,767/],
    ["[[1, 2], [3]]", /expected every row to have 2 values/],
  ];
  const csv = ["frame,actions", ...cases.map(([cell]) => `a.png,${quote(cell)}`)].join("\n");
  const found = await tables.read("t.csv", csv);
  cases.forEach(([, pattern], index) => assert.match(found[index].error, pattern));
});

test("a frame of only zeros and ones in JSON is refused, as it may be black or white", async () => {
  await using tables = await openTables();
  const frameOf = (value) => nest(new Array(12 * 16 * 3).fill(value), [12, 16, 3]);
  const lines = [1, 0.5, 127].map((value) => ({ frame: frameOf(value), actions: "a.npy" }));
  const found = await tables.read("t.jsonl", lines.map((line) => JSON.stringify(line)).join("\n"));
  assert.match(found[0].error, /"frame": .*only 0 and 1/);
  assert.deepEqual([...found[1].frameBytes], [...found[2].frameBytes]);
});

test("a cell finds its file in the other Unicode form", async () => {
  await using tables = await openTables();
  for (const [inCell, onDisk] of [["NFC", "NFD"], ["NFD", "NFC"]]) {
    const files = { ["été/tür.png".normalize(onDisk)]: png(0) };
    const csv = `frame,actions\n${"été/tür.png".normalize(inCell)},a.npy`;
    assert.deepEqual(inputsOf(await tables.read("t.csv", csv, { files })), inputsOf([FIRST]));
  }
});

test("a WebP Image column is refused with the line of Python that converts it", async () => {
  await using tables = await openTables();
  const file = parquet({
    view: [types.image, [{ bytes: bytesOf("RIFF\x1a\0\0\0WEBPVP8L"), path: "a.webp" }]],
    actions: [types.bytes, [npy()]],
  });
  const [{ error }] = await tables.read("t.parquet", file, { frameField: "view" });
  assert.match(error, /received a WebP image/);
  assert.ok(error.endsWith('.map(lambda row: {"view": row["view"].convert("RGB")})'));
});

test("only rows whose frames are pixels get a new version, to be checked again", async () => {
  await using tables = await openTables();
  const pixelLists = [types.list(types.int32), [[1]]];
  const files = [
    ["t.parquet", parquet({ frame: [types.bytes, [png()]], actions: pixelLists }), []],
    ["t.parquet", parquet({ frame: pixelLists, actions: pixelLists }), ["pixels"]],
    ["t.csv", "frame,actions\na.png,[[1]]", []],
    ["t.csv", "frame,actions\n[[1]],a.npy", ["pixels"]],
  ];
  for (const [name, file, added] of files) {
    const [{ version }] = await (await tables.source(name, file)).list();
    assert.deepEqual(JSON.parse(version).slice(1), [0, "frame", "actions", ...added]);
  }
});
