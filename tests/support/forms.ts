// The two forms of `predictMany`, behind one signature, so that one test can hold both to a promise.
import { test } from "node:test";
import { createSource } from "../../mod.ts";
import { streamOf } from "./rig.ts";

/** A source that lists these rows. `reads` collects the id of each row that is read. */
export function listedSource(rows, reads = []) {
  const listed = rows.map((row) => ({
    rowId: row.rowId,
    version: "1",
    read: () => (reads.push(row.rowId), Promise.resolve(row)),
  }));
  return createSource(() => Promise.resolve(listed));
}

function toStream(source) {
  if (source instanceof ReadableStream) return source;
  return Array.isArray(source) ? listedSource(source) : streamOf(source);
}

const FORMS = {
  call: (client, source, sink, options) => client.predictMany(source, sink, options),
  async pipe(client, source, sink, options) {
    const stage = client.predictMany(options);
    const { result } = stage;
    await toStream(source).pipeThrough(stage).pipeTo(sink);
    return await result;
  },
};

/** Declares a test once for each form. Its body gets `run(client, source, sink, options)`. */
export function testInBothForms(name, body) {
  for (const [form, run] of Object.entries(FORMS)) test(`${name} (${form})`, () => body(run, form));
}
