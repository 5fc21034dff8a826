import assert from "node:assert/strict";
import { test } from "node:test";
import { S3Store } from "../../../io/store/s3_store.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { listAll } from "../../../io/store/store.ts";
import { openHub } from "../../support/hub.ts";
import { s3Config, serve } from "../../support/servers.ts";
import { text } from "../../support/rig.ts";
import {
  checkReadableStore,
  checkSortedListing,
  READABLE_FILES,
  SORTED_FILES,
} from "../../support/store_contract.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

testOnEveryStore("a store lists and reads what was put in it", async ({ store, write }) => {
  await write(READABLE_FILES);
  await checkReadableStore(store);
});

testOnEveryStore("a store writes on a condition, and deletes", async ({ store }) => {
  assert.equal(await store.put("a/b", text("one"), { ifVersion: "0123" }), false);
  assert.equal(await store.put("a/b", text("one"), { ifVersion: null }), true);
  assert.equal(await store.put("a/b", text("other"), { ifVersion: null }), false);
  const { version } = await store.get("a/b");
  assert.equal(await store.put("a/b", text("second"), { ifVersion: version, durable: true }), true);
  assert.equal(await store.put("a/b", text("stale"), { ifVersion: version }), false);
  assert.deepEqual([...(await store.get("a/b")).bytes], [...text("second")]);

  await store.delete(["a/b", "a/never"]);
  assert.equal(await store.get("a/b"), undefined);
  assert.deepEqual(await listAll(store, "a"), []);
});

testOnEveryStore("of writers that race for one version, one wins", async ({ store }) => {
  await store.put("table", text("0"));
  const { version } = await store.get("table");
  const put = (content) => store.put("table", text(content), { ifVersion: version, durable: true });
  const won = await Promise.all(["aa", "bbb", "cccc"].map(put));
  assert.equal(won.filter(Boolean).length, 1);
  assert.equal((await store.get("table")).bytes.length, won.indexOf(true) + 2);
});

test("every store lists in the order of UTF-8 bytes, and can go on from a key", async () => {
  await using site = await openSite();
  // The other S3 stand-in lists a folder's files together, which S3 does not.
  await using bucket = await serve("s3", { quirks: {} });
  for (
    const store of [site.store, new S3Store("s3://robots/root", { config: s3Config(bucket.url) })]
  ) {
    for (const [key, bytes] of Object.entries(SORTED_FILES)) await store.put(key, bytes);
    await checkSortedListing(store);
  }
  await using hub = await openHub();
  await hub.write("lab/in", SORTED_FILES);
  await checkSortedListing(storeAt("hf://datasets/lab/in", hub.options));
});
