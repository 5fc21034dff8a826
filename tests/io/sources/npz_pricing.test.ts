import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Zip, ZipDeflate, ZipPassThrough, zipSync } from "fflate/browser";
import { FileRow } from "../../../io/sources/files/file_row.ts";
import { DreamError, InputValidationError, StorageError } from "../../../mod.ts";
import { concat, viewOf } from "../../../src/base/bytes.ts";
import { npyFile } from "../../support/files.ts";
import { fuzzing } from "../../support/fuzzing.ts";
import { npy, rejection, text } from "../../support/rig.ts";

let state = 1;
const noise = () => (state = Math.imul(state, 1103515245) + 12345) >>> 24;
const FRAME = npyFile(
  { descr: "|u1", shape: [240, 320, 3] },
  Uint8Array.from({ length: 240 * 320 * 3 }, noise),
);
const ACTIONS = npy(0, 48, 384);
const EPISODE = { "start_frame.npy": FRAME, "actions.npy": ACTIONS };
const REVERSED = { "actions.npy": ACTIONS, "start_frame.npy": FRAME };

const zip = (arrays, level = 0) => zipSync(arrays, { level, mtime: "2020-01-01" });

/** An archive whose sizes come after the data, as in one that was written to a pipe. */
function zipWithDescriptors(arrays, level) {
  const chunks = [];
  const archive = new Zip((_, chunk) => chunks.push(chunk));
  for (const [name, bytes] of Object.entries(arrays)) {
    const member = level ? new ZipDeflate(name, { level }) : new ZipPassThrough(name);
    archive.add(member);
    member.push(bytes.slice(), true);
  }
  archive.end();
  return concat(chunks);
}

/** An archive as NumPy writes it: each local header leaves its sizes to a zip64 field. */
function zip64(arrays, level) {
  // fflate refuses to write the id of that field, so another id holds its place.
  const extra = { 2: new Uint8Array(16) };
  const bytes = zipSync(arrays, { level, extra });
  const view = viewOf(bytes);
  for (let at = 0; view.getUint32(at) === 0x504b0304;) {
    const next = at + 50 + view.getUint16(at + 26, true) + view.getUint32(at + 18, true);
    bytes.fill(0xff, at + 18, at + 26);
    bytes[at + 30 + view.getUint16(at + 26, true)] = 1;
    at = next;
  }
  return bytes;
}

/** The row of an archive, and the size of each read of it. */
function rowOf(bytes, { size = bytes.length, failure } = {}) {
  const reads = [];
  function get(_, { range }) {
    const part = bytes.slice(range?.start, range?.end);
    reads.push(part.length);
    return failure ? Promise.reject(failure) : Promise.resolve({ bytes: part, version: "1" });
  }
  const pair = { rowId: "a", frame: { key: "a.npz", size, version: "1" } };
  return { row: new FileRow({ store: { get }, metadataOf: () => ({}) }, pair), reads };
}

test("pricing a .npz reads its end, and its actions' header if that lies elsewhere", async () => {
  for (const write of [zip, zipWithDescriptors, zip64]) {
    for (const level of [0, 6]) {
      for (const [arrays, requests] of [[EPISODE, 1], [REVERSED, 2]]) {
        const { row, reads } = rowOf(write(arrays, level));
        assert.deepEqual(await row.actionsShape(), [48, 384]);
        assert.equal(reads.length, requests);
        assert.ok(reads.reduce((sum, each) => sum + each) < 84_000);
        assert.deepEqual((await row.read()).actionsBytes, ACTIONS);
      }
    }
  }
});

test("actions of any length are priced in at most two requests", async () => {
  const steps = fc.integer({ min: 1, max: 120 });
  await fc.assert(
    fc.asyncProperty(steps, fc.constantFrom(0, 1), async (steps, level) => {
      const values = Uint8Array.from({ length: steps * 384 * 4 }, noise);
      const actions = npyFile({ shape: [steps, 384] }, values);
      const bytes = zip({ ...EPISODE, "actions.npy": actions }, level);
      const { row, reads } = rowOf(bytes);
      assert.deepEqual(await row.actionsShape(), [steps, 384]);
      assert.ok(reads.length <= 2 && !reads.includes(bytes.length));
    }),
    fuzzing(15),
  );
});

test("a compressed .npz is priced by range where there is no zlib", async () => {
  const noisy = npyFile({ shape: [1, 384] }, Uint8Array.from({ length: 384 * 4 }, noise));
  const host = globalThis.process ?? {};
  const { getBuiltinModule } = host;
  host.getBuiltinModule = () => undefined;
  try {
    for (const [actions, shape] of [[ACTIONS, [48, 384]], [noisy, [1, 384]]]) {
      const { row, reads } = rowOf(zip({ ...EPISODE, "actions.npy": actions }, 1));
      assert.deepEqual(await row.actionsShape(), shape);
      assert.equal(reads.length, 1);
    }
  } finally {
    host.getBuiltinModule = getBuiltinModule;
  }
});

test("an unusual .npz is priced from a full read", async () => {
  const padded = npyFile({ shape: [4, 4], padding: 2000 }, new Float32Array(16));
  const others = Array.from({ length: 2000 }, (_, i) => [`note_${i}.npy`, text("")]);
  const whole = zip(EPISODE);
  const cases = [
    [rowOf(zip({ ...EPISODE, "actions.npy": padded })), [4, 4]],
    [rowOf(zip({ ...EPISODE, ...Object.fromEntries(others) })), [48, 384]],
    // The file has grown since it was listed.
    [rowOf(whole, { size: whole.length - 5000 }), [48, 384]],
  ];
  for (const [{ row }, shape] of cases) assert.deepEqual(await row.actionsShape(), shape);
});

test("a .npz whose headers show a fault is refused as it is when read", async () => {
  const whole = zip(EPISODE);
  const edited = (offset, value) => {
    const bytes = whole.slice();
    const view = viewOf(bytes);
    view.setUint32(view.getUint32(bytes.length - 6, true) + offset, value, true);
    return bytes;
  };
  const cases = [
    [rowOf(text("")), /an empty file/],
    [rowOf(ACTIONS), /expected a zip archive/],
    [rowOf(concat([text("junk"), whole])), /expected a zip archive/],
    [rowOf(whole.subarray(0, -100)), /cut short/],
    [rowOf(zip({ "actions.npy": ACTIONS })), /named "start_frame"/],
    [rowOf(zip({ "start_frame.npy": FRAME })), /named "actions"/],
    [rowOf(whole, { size: 2 ** 30 }), /over the limit of 128 MiB/],
    [rowOf(edited(24, 2 ** 30)), /expands past the limit/],
    [rowOf(edited(10, 14)), /does not compress that way/],
    [rowOf(edited(20, 2 ** 20)), /a checksum is wrong/],
  ];
  for (const [{ row }, pattern] of cases) {
    await rejection(row.actionsShape(), InputValidationError, pattern);
    await rejection(row.read(), InputValidationError, pattern);
  }
  for (
    const [actions, pattern] of [
      [npyFile({ descr: "|O", shape: [1] }, text("x")), /pickled/],
      [concat([ACTIONS, ACTIONS]), /several arrays/],
    ]
  ) {
    const { row } = rowOf(zip({ ...EPISODE, "actions.npy": actions }));
    await rejection(row.actionsShape(), InputValidationError, pattern);
  }
});

test("a store that is away is asked only once for a price", async () => {
  const failure = new StorageError("away", { isTransient: true });
  const { row, reads } = rowOf(zip(EPISODE), { failure });
  await rejection(row.actionsShape(), StorageError, /away/);
  assert.equal(reads.length, 1);
});

test("pricing a damaged .npz gives a shape or a DreamError", async () => {
  const frame = npyFile({ descr: "|u1", shape: [2, 2, 3] }, new Uint8Array(12));
  const files = [0, 6].map((level) =>
    zip({ "start_frame.npy": frame, "actions.npy": npy() }, level)
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...files), edits, async (file, changes) => {
      const bytes = file.slice();
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      const found = await rowOf(bytes).row.actionsShape().catch((error) => error);
      assert.ok(Array.isArray(found) || found instanceof DreamError, found.stack);
    }),
    fuzzing(300),
  );
});
