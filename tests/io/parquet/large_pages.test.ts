import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parquetMetadata } from "hyparquet";
import { ByteWriter } from "hyparquet-writer";
import { snappyCompress } from "hyparquet-writer/src/snappy.js";
import { ParquetFile } from "../../../io/formats/parquet_file.ts";
import { InputValidationError, StorageError } from "../../../mod.ts";
import { equalBytes } from "../../../src/base/bytes.ts";
import { MIB } from "../../../src/base/limits.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { parquet, total, types } from "../../support/hub_parquet.ts";
import { rejection } from "../../support/rig.ts";

const CODECS = ["UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD"];
const ONE_PAGE = { pageSize: 1024 * MIB, statistics: false };

/** Bytes that differ for each seed. They are noise, with a run of zeros now and then. */
function noise(seed, length) {
  const words = new Int32Array(length + 3 >> 2);
  for (let i = 0, state = seed + 1; i < words.length; i++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    if (i % 1000 < 950) words[i] = state;
  }
  return new Uint8Array(words.buffer, 0, length);
}

const FRAMES = Array.from({ length: 200 }, (_, i) => noise(i, 90_000 + i));

/** Compresses each 64 KiB by itself, as Google's snappy does and hyparquet-writer's does not. */
function snappyInBlocks(bytes) {
  const writer = new ByteWriter();
  writer.appendVarInt(bytes.length);
  for (let at = 0; at < bytes.length; at += 65_536) {
    const block = snappyCompress(bytes.subarray(at, at + 65_536));
    writer.appendBytes(block.subarray(block.findIndex((byte) => byte < 0x80) + 1));
  }
  return writer.getBytes();
}

/** A file with one column in one page. The options are hyparquet-writer's. */
function write(cells, { type = types.bytes, encoding = "PLAIN", ...options } = {}) {
  const columnData = [{ name: "frame", data: cells, encoding }];
  const snappy = (options.codec ?? "SNAPPY") === "SNAPPY" &&
    { compressors: { SNAPPY: snappyInBlocks } };
  return parquet({ frame: [type, cells] }, { ...ONE_PAGE, ...snappy, columnData, ...options });
}

async function open(bytes) {
  const file = { reads: [], failure: undefined };
  function read(start, end) {
    if (file.failure) return Promise.reject(file.failure);
    file.reads.push(end - start);
    return Promise.resolve(bytes.subarray(start, end));
  }
  const info = { key: "a.parquet", size: bytes.length, version: "1" };
  file.table = await ParquetFile.open({ file: info, read });
  /** Reads some rows at once, and compares them with their cells. */
  file.check = (cells, rows) =>
    Promise.all(rows.map(async (row) => {
      const cell = await file.table.readInput(row, "frame");
      assert.ok(cells[row] ? equalBytes(cell, cells[row]) : cell === null, `row ${row} differs`);
    }));
  return file;
}

for (const codec of CODECS) {
  for (const encoding of ["PLAIN", "RLE_DICTIONARY"]) {
    test(`a large page is read in parts, and only once (${codec}, ${encoding})`, async () => {
      const bytes = write(FRAMES, { codec, encoding });
      const few = await open(bytes);
      await few.check(FRAMES, [0, 1, 2]);
      assert.ok(total(few.reads) < 9 * MIB);

      const all = await open(bytes);
      for (let first = 0; first < FRAMES.length; first += 16) {
        const rows = [...FRAMES.keys()].slice(first, first + 16);
        await all.check(FRAMES, rows.reverse());
      }
      assert.ok(Math.max(...all.reads) <= 4 * MIB);
      assert.ok(all.reads.length < 12);
      assert.ok(total(all.reads) < bytes.length + 5 * MIB);
    });
  }

  test(`frames that repeat in any order are not read many times over (${codec})`, async () => {
    const cells = [...FRAMES, ...FRAMES.map((_, i) => FRAMES[i * 77 % FRAMES.length])];
    const bytes = write(cells, { codec, encoding: "RLE_DICTIONARY" });
    const file = await open(bytes);
    await file.check(cells, [...cells.keys()]);
    const canGoBack = codec === "UNCOMPRESSED" || codec === "SNAPPY";
    assert.equal(Math.max(...file.reads) <= 4 * MIB, canGoBack);
    assert.ok(total(file.reads) < bytes.length * (canGoBack ? 4 : 8));
  });

  test(`a read that fails in a large page can be tried again (${codec})`, async () => {
    const file = await open(write(FRAMES, { codec }));
    await file.check(FRAMES, [0]);
    file.failure = new StorageError("away");
    await rejection(file.table.readInput(150, "frame"), StorageError, /away/);
    file.failure = undefined;
    await file.check(FRAMES, [150, 149, 1, 199]);
  });
}

test("pages of any size give the same cells, in any order", async () => {
  const layouts = fc.record({
    codec: fc.constantFrom(...CODECS),
    encoding: fc.constantFrom("PLAIN", "RLE_DICTIONARY"),
    pageSize: fc.integer({ min: 6 * MIB, max: 20 * MIB }),
  });
  const size = fc.oneof(fc.constantFrom(null, 0, 65_532, 65_536), fc.nat(900_000));
  const sizes = fc.array(size, { minLength: 20, maxLength: 40 });
  const order = fc.array(fc.nat(), { minLength: 10, maxLength: 20 });
  await fc.assert(
    fc.asyncProperty(layouts, sizes, order, async (layout, sizes, order) => {
      const cells = [...sizes.map((size, i) => size === null ? null : noise(i, size))];
      cells.splice(order[0] % cells.length, 0, ...FRAMES.slice(0, 80));
      const file = await open(write(cells, layout));
      await file.check(cells, [...order.map((row) => row % cells.length), ...cells.keys()]);
    }),
    fuzzing(8),
  );
});

test("text, structs and lists in a large page keep their form", async () => {
  const frames = FRAMES.slice(0, 120);
  const columns = [
    [types.text, frames.map((_, i) => i % 9 ? `é${i}`.repeat(30_000) : null)],
    [types.image, frames.map((bytes, i) => i % 9 ? { bytes, path: null } : null)],
    [types.list(types.bytes), frames.map((bytes, i) => i % 9 ? [bytes, null] : [])],
  ];
  for (const [type, cells] of columns) {
    const { table, reads } = await open(write(cells, { type }));
    const rows = await table.readRows(["frame"], { start: 98, end: 101 });
    assert.deepEqual(rows.map(({ frame }) => frame), cells.slice(98, 101));
    assert.ok(Math.max(...reads) <= 4 * MIB);
  }
});

test("snappy that is not in blocks of 64 KiB is read whole", async () => {
  const file = await open(write(FRAMES, { compressors: { SNAPPY: snappyCompress } }));
  await file.check(FRAMES, [3, 199, 0]);
  assert.ok(Math.max(...file.reads) > 8 * MIB);
});

test("damage in a large page fails the rows after it, and no others", async () => {
  const bytes = write(FRAMES, { codec: "UNCOMPRESSED" });
  const [{ meta_data: chunk }] = parquetMetadata(bytes.buffer).row_groups[0].columns;
  const end = Number(chunk.data_page_offset + chunk.total_compressed_size);
  const lengthAt = FRAMES.slice(100).reduce((at, { length }) => at - length - 4, end);
  bytes[lengthAt + 3] = 0x7f;
  const file = await open(bytes);
  for (const row of [150, 100]) {
    await rejection(file.table.readInput(row, "frame"), InputValidationError, /past the end/);
  }
  await file.check(FRAMES, [99, 0]);
});
