import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { framesFromDir, rolloutsToDir } from "../../io/dir.ts";
import { rolloutsToStore } from "../../io/sinks/store_sink.ts";
import { DirStore } from "../../io/store/dir_store.ts";
import { InputValidationError, StorageError } from "../../mod.ts";
import { episodeFiles, ROOT, startDream, tempFolder } from "../support/host.ts";
import { collect, ids, png, rejection, rig, row, rows, TINY, until } from "../support/rig.ts";
import { openSite } from "../support/stores.ts";

test("a source and a sink do no I/O until they are used", () => {
  using folder = tempFolder();
  assert.ok(framesFromDir(folder.path("in")) instanceof ReadableStream);
  assert.ok(rolloutsToDir(pathToFileURL(folder.path("out"))) instanceof WritableStream);
  assert.deepEqual(fs.readdirSync(folder.root), []);
});

test("conditional writes in quick succession never repeat a version", async () => {
  using folder = tempFolder();
  const store = new DirStore(folder.root);
  const versions = [];
  for (let i = 0; i < 200; i++) {
    assert.ok(await store.put("count", Uint8Array.of(i), { ifVersion: versions.at(-1) ?? null }));
    versions.push((await store.get("count")).version);
  }
  assert.equal(new Set(versions).size, 200);
});

test("a full disk is named, and stops the buying", async () => {
  using folder = tempFolder();
  const { client, ledger } = rig({ idempotency: false });
  const run = () =>
    client.predictMany(rows(40), rolloutsToDir(folder.path("out")), { onWarning() {} });
  const { writeFileSync } = fs;
  // Only small files still fit.
  fs.writeFileSync = (path, bytes) => {
    if (ledger.debits < 10 || bytes.length < 1000) return writeFileSync(path, bytes);
    throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC" });
  };
  await rejection(run(), StorageError, /The disk is full/).finally(() =>
    fs.writeFileSync = writeFileSync
  );
  assert.ok(ledger.debits <= 10 + 8);
  await run();
  assert.equal(ledger.debits, 40);
});

test("links are followed, loops are not, and a link to nothing fails its row", async () => {
  using folder = tempFolder({
    ...episodeFiles(rows(1), "real"),
    "in/sub/x.txt": "",
    "in/broken.npy": "",
  });
  fs.symlinkSync(folder.path("real/ep_0000.png"), folder.path("in/a.png"));
  fs.symlinkSync(folder.path("real/ep_0000.npy"), folder.path("in/a.npy"));
  fs.symlinkSync(folder.path("real"), folder.path("in/linked"));
  fs.symlinkSync(folder.path("in"), folder.path("in/sub/loop"));
  fs.symlinkSync(folder.path("nowhere"), folder.path("in/broken.png"));
  const found = await collect(framesFromDir(folder.path("in"), { frameGlob: "**/*.png" }));
  assert.deepEqual([ids(found), [...found[0].frameBytes]], [["a", "broken", "linked/ep_0000"], [
    ...png(),
  ]]);
  assert.match(found[1].error.message, /link to nothing/);
});

test("episodes in subfolders are pointed out, and a file past the limit is not read", async () => {
  using folder = tempFolder(episodeFiles(rows(1), "in/day"));
  await rejection(
    collect(framesFromDir(folder.path("in"))),
    InputValidationError,
    /subfolders.*\*\*/,
  );
  fs.truncateSync(folder.path("in/day/ep_0000.png"), 2 ** 33);
  assert.match(
    (await collect(framesFromDir(folder.path("in/day"))))[0].error.message,
    /over the limit of 64 MiB/,
  );
});

test("a destination that cannot be written is found before the first charge", async () => {
  using folder = tempFolder({ "file": "", "out/videos": "" });
  const { client, ledger } = rig();
  for (const path of ["file", "file/out", "out"]) {
    await rejection(client.predictMany(rows(1), rolloutsToDir(folder.path(path))), StorageError);
  }
  assert.equal(ledger.debits, 0);
});

test("a full disk is a clear error, and leaves earlier rows and the old table intact", async () => {
  await using site = await openSite("folder");
  const { client, ledger } = rig();
  await client.predictMany(rows(2), site.sink("out"));
  const { writeFileSync } = fs;
  let room = 4;
  fs.writeFileSync = (path, bytes, options) => {
    if (room-- > 0) return writeFileSync(path, bytes, options);
    writeFileSync(path, bytes.slice(0, 9), options);
    throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC" });
  };
  const running = client.predictMany(rows(40), site.sink("out"), {
    concurrency: 1,
    onWarning() {},
  });
  await rejection(running, StorageError, /disk is full/).finally(() =>
    fs.writeFileSync = writeFileSync
  );
  await site.assertHolds(ids(rows(2)));
  assert.deepEqual([ledger.debits < 12, await site.keys("out/.dream/tmp")], [true, []]);

  await client.predictMany(rows(40), site.sink("out"));
  await site.assertHolds(ids(rows(40)));
  assert.equal(ledger.debits, 40);
});

test("after SIGKILL at any point, the same command ends with one debit for each row", async () => {
  await using site = await openSite("folder");
  await site.writeRows(rows(100));
  let killAt;
  let child;
  const { emulator, ledger } = rig({
    model: TINY,
    faults: ({ route }) => void (killAt?.(route) && child.child.kill("SIGKILL")),
  });
  await using server = await emulator.listen();
  const args = [
    "run",
    `${site.store.uri}/in`,
    `${site.store.uri}/out`,
    "--base-url",
    server.url,
    "--json",
  ];
  const saved = () => fs.readdirSync(`${site.store.uri}/out/videos`).length;

  // As a request arrives, as a download starts, while the disk is busy, and as the table is due.
  for (
    const point of [
      (route) => route === "predict" && ledger.debits >= 10,
      (route) => route === "download" && ledger.debits >= 30,
      60,
      100,
    ]
  ) {
    killAt = typeof point === "function" ? point : undefined;
    child = startDream(args);
    if (!killAt) await until(() => saved() >= point).finally(() => child.child.kill("SIGKILL"));
    const { code } = await child.done;
    assert.ok(code === null || !killAt);
  }
  killAt = undefined;
  const { code, stdout } = await startDream(args).done;
  assert.deepEqual([code, JSON.parse(stdout).total, ledger.debits], [0, 100, 100]);
  await site.assertHolds(ids(rows(100)));
});

test("a run stored in format 1 opens whole", async () => {
  await using site = await openSite("folder");
  fs.cpSync(`${ROOT}/tests/fixtures/format_1`, site.store.uri, { recursive: true });
  const { client, ledger } = rig();
  const source = await collect(site.source("in"));
  assert.deepEqual(ids(await site.failures()), ["failed"]);
  const result = await client.predictMany([
    ...source,
    { ...source[1], rowId: "odd:name" },
    row(9, { rowId: "failed" }),
  ], site.sink("out"));
  assert.deepEqual([result.reused, result.ok, ledger.debits, await site.failures()], [3, 1, 1, []]);
  const [, journalled, listed] = await site.assertHolds([
    "failed",
    "in_journal",
    "in_table",
    "odd:name",
  ]);
  assert.deepEqual([journalled.big, journalled.tags, listed.big], [
    2n ** 60n,
    ["a", "b"],
    2n ** 60n,
  ]);
});

test("a run stored in format 1 keeps every cell when its table is split", async () => {
  await using site = await openSite("folder");
  fs.cpSync(`${ROOT}/tests/fixtures/format_1`, site.store.uri, { recursive: true });
  const update = async (options) =>
    (await rolloutsToStore(new DirStore(`${site.store.uri}/out`), options).open()).close();
  await update({});
  const [table, failures] = [await site.table(), await site.failures()];
  await update({ rowsPerPart: 1 });
  assert.equal((await site.keys("out/metadata.parquet.parts")).length, 4);
  assert.deepEqual([await site.table(), await site.failures()], [table, failures]);
  const source = await collect(site.source("in"));
  assert.equal((await rig().client.predictMany(source, site.sink("out"))).reused, 2);
});

test("a run stored in format 2 opens whole, from its parts alone", async () => {
  await using site = await openSite("folder");
  fs.cpSync(`${ROOT}/tests/fixtures/format_2`, `${site.store.uri}/out`, { recursive: true });
  const { ok, reused } = await rig().client.predictMany(rows(6), site.sink("out"));
  assert.deepEqual([ok, reused], [1, 5]);
  const table = await site.assertHolds(ids(rows(6)));
  assert.deepEqual(table.map(({ index }) => index), [0n, 1n, 2n, 3n, 4n, null]);
});
