import assert from "node:assert/strict";
import { test } from "node:test";
import { RangeReader } from "../../../io/store/range_reader.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { listAll } from "../../../io/store/store.ts";
import { InputValidationError, StorageError } from "../../../mod.ts";
import { openHub, READ_TOKEN } from "../../support/hub.ts";
import { rejection, text } from "../../support/rig.ts";
import { checkReadableStore, READABLE_FILES } from "../../support/store_contract.ts";

const URI = "hf://datasets/lab/in";
const read = async (store, ...args) => new TextDecoder().decode((await store.get(...args)).bytes);

test("a store lists and reads what was put in it (Hub)", async () => {
  await using hub = await openHub({ pageEntries: 3 });
  const nested = Object.entries(READABLE_FILES).map(([key, bytes]) => [`a b/${key}`, bytes]);
  await hub.write("lab/in", { ...READABLE_FILES, ...Object.fromEntries(nested) });
  await checkReadableStore(storeAt(URI, hub.options));
  await checkReadableStore(storeAt(`${URI}@main/a b/`, hub.options));
});

test("a Hub store always reads the commit that it first saw", async () => {
  await using hub = await openHub();
  const first = await hub.write("lab/in", { "a.npy": "old" });
  const store = storeAt(URI, hub.options);
  const [{ version }] = (await listAll(store, "")).filter(({ key }) => key === "a.npy");
  await hub.write("lab/in", { "a.npy": "new" });
  assert.equal(await read(store, "a.npy"), "old");
  assert.equal((await store.get("a.npy")).version, version);
  assert.equal(await read(storeAt(`${URI}@${first}`, hub.options), "a.npy"), "old");
  assert.equal(await read(storeAt(URI, hub.options), "a.npy"), "new");
});

test("the token goes to the Hub, and not to where it redirects", async () => {
  await using hub = await openHub();
  await hub.write("lab/in", { "a.npy": "private" }, { isPrivate: true });
  const store = storeAt(URI, { endpoint: `${hub.url}/`, token: ` "${READ_TOKEN}"\n` });
  assert.equal(await read(store, "a.npy"), "private");
  assert.deepEqual(
    (await hub.takeRequests()).map(({ route, authorization }) => [route, authorization]),
    [
      ["info", `Bearer ${READ_TOKEN}`],
      ["resolve", `Bearer ${READ_TOKEN}`],
      ["download", undefined],
    ],
  );
});

test("a range that stalls, or whose signed URL has expired, is requested again", async () => {
  await using hub = await openHub();
  await hub.write("lab/in", { "a.npy": "0123456789" });
  const store = storeAt(URI, { ...hub.options, timeoutMs: 500 });
  for (const fault of [{ stall: true }, { status: 403 }, { ignoreRange: true }]) {
    await hub.inject({ route: "download", ...fault });
  }
  assert.equal(await read(store, "a.npy", { range: { start: 2, end: 8 } }), "234567");
  assert.ok((await hub.takeRequests()).filter(({ route }) => route === "resolve").length >= 3);
});

test("a refusal from the Hub says what to do, and shows no secret", async () => {
  await using hub = await openHub();
  await hub.write("lab/in", { "a.npy": "private" }, { isPrivate: true });
  const get = (uri, options, key = "a.npy") =>
    storeAt(uri, { ...hub.options, ...options }).get(key);
  await rejection(get(URI, { token: undefined }), StorageError, /401.*private dataset.*HF_TOKEN/);
  await rejection(get(URI, { token: "hf_wrong" }), StorageError, /wrong or expired/);
  await rejection(get(URI, { token: "hf_a b" }), InputValidationError, /Copy it again/);
  await rejection(get(`${URI}@v2`), StorageError, /Check the revision/);
  await rejection(get(URI, {}, "../../../other/resolve/main/a"), StorageError, /outside/);

  const error = `${hub.options.token} at https://cdn.test/a?signature=secret \x1b[2J`;
  await hub.inject({ route: "download", status: 400, body: { error } });
  const { message } = await rejection(get(URI), StorageError, /answered 400/);
  for (const secret of [hub.options.token, "secret", "\x1b"]) assert.ok(!message.includes(secret));
});

test("a location or an address that is not the Hub's is refused at once", () => {
  for (const uri of ["hf://lab/in", "hf://datasets/lab", `${URI}/../x`, `${URI}@..`]) {
    assert.throws(() => storeAt(uri), /expected owner\/name or hf:\/\/datasets/);
  }
  assert.throws(() => storeAt(URI, { endpoint: "hub.test" }), /HF_ENDPOINT/);
});

test("a range reader joins pieces, and refuses a file that has changed", async () => {
  const bytes = new Uint8Array(17 * 2 ** 20).fill(1, 2 ** 23).fill(2, 2 ** 24);
  let version = "1";
  const get = (_, { range }) =>
    Promise.resolve({ bytes: bytes.subarray(range.start, range.end), version });
  const reader = new RangeReader({ get }, { key: "a", size: bytes.length, version });
  const whole = await reader.read(1, Infinity);
  assert.deepEqual([2 ** 23 - 2, 2 ** 23 - 1, 2 ** 24 - 2, -1].map((at) => whole.at(at)), [
    0,
    1,
    1,
    2,
  ]);
  assert.equal((await reader.read(3, 5)).length, text("ab").length);
  version = "2";
  await rejection(reader.read(0, 4), StorageError, /has changed/);
});
