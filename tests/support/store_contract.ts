// What every store must do when it is read, the Hub included.
import assert from "node:assert/strict";
import { listAll } from "../../io/store/store.ts";
import { text } from "./rig.ts";

const ODD_NAMES = [
  "a b",
  "a+b",
  "a&b",
  "a%20b",
  "100%",
  "a#b",
  "a?b",
  `it's "x"`,
  "é",
  "日本",
  "(a)!@",
];

export const READABLE_FILES = {
  "in/digits": text("0123456789"),
  "in/empty": text(""),
  "in/deep/er": text("deep"),
  "in-old/other": text("other"),
  ...Object.fromEntries(ODD_NAMES.map((name) => [`odd/${name}`, text(name)])),
};

/** Checks a store that holds `READABLE_FILES`. */
export async function checkReadableStore(store) {
  const list = async (...args) =>
    (await listAll(store, ...args)).map(({ key, size }) => `${key}:${size}`).sort();
  const read = async (...args) => new TextDecoder().decode((await store.get(...args)).bytes);

  assert.deepEqual(await list("in"), ["in/deep/er:4", "in/digits:10", "in/empty:0"]);
  assert.deepEqual(await list("in", { shallow: true }), ["in/digits:10", "in/empty:0"]);
  assert.deepEqual(await list("missing"), []);
  assert.equal(await store.get("in/missing"), undefined);
  assert.equal(await read("in/empty"), "");

  assert.equal(await read("in/digits", { range: { start: 2, end: 5 } }), "234");
  assert.equal(await read("in/digits", { range: { start: 8, end: 100 } }), "89");

  const odd = await listAll(store, "odd");
  assert.deepEqual(odd.map(({ key }) => key).sort(), ODD_NAMES.map((name) => `odd/${name}`).sort());
  for (const { key, version } of odd) {
    assert.equal(await read(key), key.slice("odd/".length));
    assert.equal((await store.get(key)).version, version);
  }
}

// The last two are in the order of their UTF-8 bytes, which is not JavaScript's order.
const SORTED_KEYS = ["s/a.txt", "s/a/b", "s/a/c", "s/a0", "s/é", "s/\uff5e", "s/\u{1f916}"];

export const SORTED_FILES = Object.fromEntries(
  SORTED_KEYS.toReversed().map((key) => [key, text(key)]),
);

/** Checks that a store that holds `SORTED_FILES` lists them in order, from any key on. */
export async function checkSortedListing(store) {
  const list = async (after) => (await listAll(store, "s", { after })).map(({ key }) => key);
  assert.deepEqual(await list(), SORTED_KEYS);
  for (const [index, key] of SORTED_KEYS.entries()) {
    assert.deepEqual(await list(key), SORTED_KEYS.slice(index + 1), `after ${key}`);
  }
  assert.deepEqual(await list("s/a/bb"), SORTED_KEYS.slice(2));
}
