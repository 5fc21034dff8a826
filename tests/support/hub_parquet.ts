// Writes parquet files in the shapes that datasets have, and reads them from memory.
import { gzipSync } from "fflate/browser";
import { parquetWriteBuffer } from "hyparquet-writer";
import { listTableRows } from "../../io/sources/tables/listing.ts";
import { openTables } from "../../io/sources/tables/open_tables.ts";
import { concat } from "../../src/base/bytes.ts";
import { createSource, decodeNpy } from "../../mod.ts";

const optional = (name, more) => ({ name, repetition_type: "OPTIONAL", ...more });
const leaf = (more) => (name) => [optional(name, more)];

/** Each gives the schema of a column, for its name. */
export const types = {
  text: leaf({ type: "BYTE_ARRAY", converted_type: "UTF8" }),
  bytes: leaf({ type: "BYTE_ARRAY" }),
  int32: leaf({ type: "INT32" }),
  int64: leaf({ type: "INT64" }),
  float: leaf({ type: "FLOAT" }),
  double: leaf({ type: "DOUBLE" }),
  list: (item) => (name) => [
    optional(name, { converted_type: "LIST", num_children: 1 }),
    { name: "list", repetition_type: "REPEATED", num_children: 1 },
    ...item("element"),
  ],
  image: (
    name,
  ) => [optional(name, { num_children: 2 }), ...types.bytes("bytes"), ...types.text("path")],
};
export const MATRIX = types.list(types.list(types.float));
export const FIELDS = { frameField: "frame", actionsField: "actions" };

/** A zstd frame of stored blocks, since no encoder is at hand. */
function zstd(bytes) {
  const blocks = [Uint8Array.of(0x28, 0xb5, 0x2f, 0xfd, 0, 0x38)];
  for (let at = 0; at === 0 || at < bytes.length; at += 65536) {
    const part = bytes.subarray(at, at + 65536);
    const header = part.length << 3 | Number(at + 65536 >= bytes.length);
    blocks.push(Uint8Array.of(header, header >> 8, header >> 16), part);
  }
  return concat(blocks);
}

/** A file of `{ name: [type, cells] }`. The other options are hyparquet-writer's. */
export function parquet(columns, { offsetIndex = true, features, ...options } = {}) {
  const entries = Object.entries(columns);
  return new Uint8Array(parquetWriteBuffer({
    schema: [
      { name: "schema", num_children: entries.length },
      ...entries.flatMap(([name, [type]]) => type(name)),
    ],
    columnData: entries.map(([name, [, data]]) => ({ name, data, offsetIndex })),
    compressors: { GZIP: (bytes) => gzipSync(bytes), ZSTD: zstd, BROTLI: (bytes) => bytes },
    kvMetadata: features && [{ key: "huggingface", value: JSON.stringify({ info: { features } }) }],
    ...options,
  }));
}

/** Numbers as nested arrays. */
export function nest(data, [length, ...inner]) {
  if (inner.length === 0) return [...data];
  const step = data.length / length;
  return Array.from({ length }, (_, i) => nest(data.slice(i * step, (i + 1) * step), inner));
}

/** The actions of a row as nested arrays. */
export function listsOf({ actionsBytes }) {
  const { data, shape } = decodeNpy(actionsBytes);
  return nest(data, shape);
}

/** The columns that `datasets` would write for some rows. */
export function episodeColumns(rows) {
  return {
    id: [types.text, rows.map(({ rowId }) => rowId)],
    frame: [types.image, rows.map(({ frameBytes }) => ({ bytes: frameBytes, path: null }))],
    actions: [MATRIX, rows.map(listsOf)],
  };
}

/** What is sent of some rows, in a form that compares equal on every runtime. */
export function inputsOf(rows) {
  return rows.map(({ rowId, frameBytes, actionsBytes, error }) =>
    error?.message ?? [rowId, frameBytes.join(), actionsBytes.join()]
  );
}

/** A source over a file in memory, which may have a hole of zeros before its `tail`. */
export function sourceOf(bytes, options, { size = bytes.length, tail = new Uint8Array() } = {}) {
  const reads = [];
  function get(_, { range: { start, end } }) {
    reads.push(end - start);
    const part = new Uint8Array(end - start);
    part.set(bytes.subarray(start, end));
    if (end > size - tail.length) part.set(tail, part.length - tail.length);
    return Promise.resolve({ bytes: part, version: "1" });
  }
  const store = { uri: "memory", get };
  const source = createSource(async (listOptions) => {
    const file = { key: "a.parquet", size, version: "1" };
    const tables = await openTables(store, [file]);
    const dataset = { store, tables, findFile: () => Promise.resolve(undefined) };
    return await listTableRows(dataset, { ...FIELDS, ...options }, listOptions);
  });
  return Object.assign(source, { reads });
}

/** Adds up the sizes of some reads, and forgets them. */
export const total = (reads) => reads.splice(0).reduce((sum, each) => sum + each, 0);
