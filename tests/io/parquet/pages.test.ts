import assert from "node:assert/strict";
import { test } from "node:test";
import { parquetMetadata } from "hyparquet";
import { ByteWriter } from "hyparquet-writer";
import { writeRleBitPackedHybrid } from "hyparquet-writer/src/encoding.js";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { serializeTCompactProtocol } from "hyparquet-writer/src/thrift.js";
import { InputValidationError } from "../../../mod.ts";
import { concat } from "../../../src/base/bytes.ts";
import { MIB } from "../../../src/base/limits.ts";
import {
  episodeColumns,
  inputsOf,
  parquet,
  sourceOf,
  total,
  types,
} from "../../support/hub_parquet.ts";
import { collect, npy, png, rejection, rows, text } from "../../support/rig.ts";

test("a large row group is read a few pages at a time, and its last row without the rest", async () => {
  const frames = Array.from({ length: 40 }, (_, i) => new Uint8Array(MIB / 2).fill(i));
  const columns = {
    frame: [types.bytes, frames],
    actions: [types.bytes, frames.map((_, i) => npy(i))],
  };
  for (const offsetIndex of [true, false]) {
    const file = parquet(columns, { codec: "UNCOMPRESSED", offsetIndex });
    const source = sourceOf(file);
    const listing = await source.list();
    assert.ok(total(source.reads) < MIB / 4);
    assert.equal((await listing[39].read()).frameBytes.at(-1), 39);
    assert.ok(total(source.reads) < file.length / 3);

    let index = 0;
    for await (const { frameBytes } of source) assert.equal(frameBytes[0], index++);
    assert.ok(Math.max(...source.reads) <= 4 * MIB);
    assert.ok(total(source.reads) < file.length * 1.05);
  }
});

/** The start of a page of version 1, with plain values. */
function writeHeader(writer, size, places) {
  const page = { field_1: places, field_2: 0, field_3: 3, field_4: 3 };
  serializeTCompactProtocol(writer, { field_1: 0, field_2: size, field_3: size, field_5: page });
}

/** The footer of a file, changed to say that its first column lies elsewhere. */
function movedFooter(file, start, size) {
  const metadata = parquetMetadata(file);
  const [chunk] = metadata.row_groups[0].columns;
  Object.assign(chunk.meta_data, {
    dictionary_page_offset: undefined,
    data_page_offset: BigInt(start),
    total_compressed_size: BigInt(size),
    total_uncompressed_size: BigInt(size),
  });
  const writer = new ByteWriter();
  writeMetadata(writer, metadata);
  writer.appendBytes(text("PAR1"));
  return new Uint8Array(writer.getBuffer());
}

test("a row group of 2 GB in one page is refused before its download", async () => {
  const size = 2_000_000_000;
  const head = new ByteWriter();
  head.appendBytes(text("PAR1"));
  writeHeader(head, size, 1);
  const tail = movedFooter(
    parquet({ frame: [types.bytes, [png()]], actions: [types.bytes, [npy()]] }),
    4,
    size + 100,
  );
  const source = sourceOf(new Uint8Array(head.getBuffer()), {}, { size: size + MIB, tail });
  await rejection(
    source.list(),
    InputValidationError,
    /over the limit of 256 MiB.*smaller row groups/,
  );
  assert.ok(total(source.reads) < MIB);
});

test("rows that straddle pages, as older writers leave them, are read whole", async () => {
  const expected = rows(5);
  const { actions, ...others } = episodeColumns(expected);
  const file = parquet({ actions, ...others }, { codec: "UNCOMPRESSED" });
  const values = actions[1].flat(2);
  for (const places of [3, 16, 21, 50]) {
    const pages = new ByteWriter();
    for (let start = 0; start < values.length; start += places) {
      const part = values.slice(start, start + places);
      const repetitions = part.map((_, i) => (start + i) % 16 === 0 ? 0 : (start + i) % 4 ? 2 : 1);
      const page = new ByteWriter();
      for (const [levels, width] of [[repetitions, 2], [part.map(() => 5), 3]]) {
        const packed = new ByteWriter();
        page.appendUint32(writeRleBitPackedHybrid(packed, levels, width));
        page.appendBuffer(packed.getBuffer());
      }
      page.appendBuffer(Float32Array.from(part).buffer);
      writeHeader(pages, page.offset, part.length);
      pages.appendBuffer(page.getBuffer());
    }
    const footer = movedFooter(file, file.length, pages.offset);
    const source = sourceOf(concat([file, new Uint8Array(pages.getBuffer()), footer]), {
      idField: "id",
    });
    assert.deepEqual(inputsOf(await collect(source)), inputsOf(expected));
    const backwards = (await source.list()).toReversed().map((listed) => listed.read());
    assert.deepEqual(inputsOf(await Promise.all(backwards)), inputsOf(expected).reverse());
  }
});
