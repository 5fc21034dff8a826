import assert from "node:assert/strict";
import { test } from "node:test";
import { concat } from "../../../src/base/bytes.ts";
import { episodeColumns, inputsOf, parquet, sourceOf, types } from "../../support/hub_parquet.ts";
import { collect, ids, rig, rows, text } from "../../support/rig.ts";
import { openSite } from "../../support/stores.ts";
import { brotli, lz4Block } from "../../support/tables.ts";

const typed = (element) => (name) => [{ name, repetition_type: "OPTIONAL", ...element }];
const logical = (type, logical_type) => typed({ type, logical_type });
const decimal = (type, more) => typed({ type, converted_type: "DECIMAL", scale: 2, ...more });

function hadoopFrame(bytes) {
  const [block, sizes] = [lz4Block(bytes), new DataView(new ArrayBuffer(8))];
  sizes.setUint32(0, bytes.length);
  sizes.setUint32(4, block.length);
  return concat([new Uint8Array(sizes.buffer), block]);
}

test("LZ4, with or without Hadoop's frames, and Brotli are read", async () => {
  const encoders = [
    ["LZ4_RAW", lz4Block],
    ["LZ4", hadoopFrame],
    ["LZ4", lz4Block],
    ["BROTLI", brotli],
  ];
  for (const [codec, encode] of encoders) {
    const file = parquet(episodeColumns(rows(3)), { codec, compressors: { [codec]: encode } });
    assert.deepEqual(inputsOf(await collect(sourceOf(file, { idField: "id" }))), inputsOf(rows(3)));
  }
});

test("a parquet id is kept exactly as written, whatever its type", async () => {
  const [micros, day] = [1_767_323_045_678_000n, new Date("2026-01-02")];
  const timestamp = logical("INT64", { type: "TIMESTAMP", unit: "MICROS", isAdjustedToUTC: true });
  const cases = [
    [types.double, [1, 1.1], ["1", "1.1"]],
    [types.float, [1.1, 16777216, 1e-7], ["1.1", "16777216", "1e-7"]],
    [decimal("INT32", { precision: 9 }), [110n, -5n, 0n], ["1.10", "-0.05", "0.00"]],
    [decimal("INT64", { precision: 18, scale: 0 }), [2n ** 59n + 1n], ["576460752303423489"]],
    [
      decimal("FIXED_LEN_BYTE_ARRAY", { precision: 38, type_length: 16 }),
      [1234567890123456789012n, -110n],
      ["12345678901234567890.12", "-1.10"],
    ],
    [typed({ type: "INT32", converted_type: "DATE" }), [day], ["2026-01-02T00:00:00.000Z"]],
    [timestamp, [micros, micros + 1n], ["2026-01-02T03:04:05.678Z", "2026-01-02T03:04:05.678001Z"]],
    [timestamp, [-1n], ["1969-12-31T23:59:59.999999Z"]],
    [
      logical("INT64", { type: "TIME", unit: "MICROS", isAdjustedToUTC: true }),
      [3_723_000_000n, 3_723_000_500n],
      ["01:02:03", "01:02:03.000500"],
    ],
    [typed({ type: "BOOLEAN" }), [true, false], ["true", "false"]],
    [types.bytes, [text("é1"), text("a")], ["é1", "a"]],
    [types.bytes, [Uint8Array.of(0xff, 0), text("a")], ["ff00", "a"]],
  ];
  for (const [type, cells, expected] of cases) {
    const file = parquet({ ...episodeColumns(rows(cells.length)), id: [type, cells] });
    assert.deepEqual(ids(await collect(sourceOf(file, { idField: "id" }))), expected);
  }
});

/** Replaces the first place in a file that has some text, with text of the same length. */
function replaceText(file, from, to) {
  const at = file.findIndex((_, start) => text(from).every((byte, i) => file[start + i] === byte));
  file.set(text(to), at);
}

test("a column that is only carried along reaches the sink, whatever it holds", async () => {
  await using site = await openSite();
  const interval = { type: "FIXED_LEN_BYTE_ARRAY", type_length: 12, converted_type: "INTERVAL" };
  const file = parquet({
    ...episodeColumns(rows(1)),
    json: [typed({ type: "BYTE_ARRAY", converted_type: "JSON" }), [[98765]]],
    bson: [typed({ type: "BYTE_ARRAY", converted_type: "BSON" }), [text("doc")]],
    interval: [typed(interval), [text("twelve bytes")]],
    never: [typed({ type: "INT64", converted_type: "TIMESTAMP_MILLIS" }), [2n ** 63n - 1n]],
  }, { codec: "UNCOMPRESSED" });
  replaceText(file, "[98765]", "[ NaN ]");
  await rig().client.predictMany(sourceOf(file), site.sink("out"));
  const [{ json, bson, interval: span, never }] = await site.table();
  assert.deepEqual([json, bson, span, never], ["[ NaN ]", text("doc"), text("twelve bytes"), null]);
});
