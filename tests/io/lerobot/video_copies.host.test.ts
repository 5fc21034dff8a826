import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { VideoCopies } from "../../../io/sources/lerobot/video_copies.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { listAll } from "../../../io/store/store.ts";
import { StorageError } from "../../../mod.ts";
import { tempFolder } from "../../support/host.ts";
import { rejection } from "../../support/rig.ts";

async function openCopies(files, maxBytes) {
  const folder = tempFolder(files);
  const store = storeAt(folder.root);
  const listed = await listAll(store, "");
  const copies = new VideoCopies(maxBytes);
  const use = (name, task = (path) => path, signal) =>
    copies.use({ store, file: listed.find(({ key }) => key === name) }, task, signal);
  function dispose() {
    copies.clear();
    folder[Symbol.dispose]();
  }
  return { folder, store, copies, use, [Symbol.dispose]: dispose };
}

test("VideoCopies drops the copy that was used longest ago, but none that is in use", async () => {
  using fixture = await openCopies({ a: "aaaa", b: "bbbb", c: "cccc" }, 8);
  const [a, b] = [await fixture.use("a"), await fixture.use("b")];
  assert.equal(await fixture.use("a"), a);
  const c = await fixture.use("c");
  assert.deepEqual([a, b, c].map(existsSync), [true, false, true]);

  await fixture.use("a", () => fixture.use("c", () => fixture.use("b")));
  assert.equal(readFileSync(a, "utf8"), "aaaa");
  fixture.copies.clear();
  assert.equal(existsSync(dirname(a)), false);
});

test("VideoCopies joins the pieces of a large video", async () => {
  const large = new Uint8Array(16 * 1024 * 1024 + 3).fill(7, -4);
  using fixture = await openCopies({ large }, 1);
  const copy = readFileSync(await fixture.use("large"));
  assert.deepEqual([copy.length, ...copy.subarray(-5)], [large.length, 0, 7, 7, 7, 7]);
});

test("VideoCopies tries again after a failure, and refuses a video that has changed", async () => {
  using fixture = await openCopies({ a: "aaaa", b: "bbbb" }, 8);
  fixture.store.get = () => Promise.reject(new Error("reset"));
  await rejection(fixture.use("a"), StorageError, /Cannot copy "a" .*reset/);
  delete fixture.store.get;
  assert.equal(readFileSync(await fixture.use("a"), "utf8"), "aaaa");
  fixture.folder.write({ b: "longer" });
  await rejection(fixture.use("b"), StorageError, /has just changed/);
});

test("one user's abort leaves the download to the others", async () => {
  using fixture = await openCopies({ a: "aaaa" }, 8);
  const [left, stayed] = [fixture.use("a", undefined, AbortSignal.abort()), fixture.use("a")];
  assert.equal((await rejection(left)).name, "AbortError");
  assert.equal(readFileSync(await stayed, "utf8"), "aaaa");
});
