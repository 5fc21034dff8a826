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
    copies.use([store, listed.find(({ key }) => key === name)], task, signal);
  function dispose() {
    copies.clear();
    folder[Symbol.dispose]();
  }
  return { folder, store, copies, use, [Symbol.dispose]: dispose };
}

test("VideoCopies drops the copy that was used longest ago, but none that is in use", async () => {
  using site = await openCopies({ a: "aaaa", b: "bbbb", c: "cccc" }, 8);
  const [a, b] = [await site.use("a"), await site.use("b")];
  assert.equal(await site.use("a"), a);
  const c = await site.use("c");
  assert.deepEqual([a, b, c].map(existsSync), [true, false, true]);

  await site.use("a", () => site.use("c", () => site.use("b")));
  assert.equal(readFileSync(a, "utf8"), "aaaa");
  site.copies.clear();
  assert.equal(existsSync(dirname(a)), false);
});

test("VideoCopies joins the pieces of a large video", async () => {
  const large = new Uint8Array(16 * 1024 * 1024 + 3).fill(7, -4);
  using site = await openCopies({ large }, 1);
  const copy = readFileSync(await site.use("large"));
  assert.deepEqual([copy.length, ...copy.subarray(-5)], [large.length, 0, 7, 7, 7, 7]);
});

test("VideoCopies tries again after a failure, and refuses a video that has changed", async () => {
  using site = await openCopies({ a: "aaaa", b: "bbbb" }, 8);
  site.store.get = () => Promise.reject(new Error("reset"));
  await rejection(site.use("a"), StorageError, /Cannot copy "a" .*reset/);
  delete site.store.get;
  assert.equal(readFileSync(await site.use("a"), "utf8"), "aaaa");
  site.folder.write({ b: "longer" });
  await rejection(site.use("b"), StorageError, /has just changed/);
});

test("one user's abort leaves the download to the others", async () => {
  using site = await openCopies({ a: "aaaa" }, 8);
  const [left, stayed] = [site.use("a", undefined, AbortSignal.abort()), site.use("a")];
  assert.equal((await rejection(left)).name, "AbortError");
  assert.equal(readFileSync(await stayed, "utf8"), "aaaa");
});
