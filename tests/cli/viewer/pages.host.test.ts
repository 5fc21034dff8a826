import assert from "node:assert/strict";
import { linkSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { test } from "node:test";
import { rolloutsToDir } from "../../../io/dir.ts";
import { addEntry } from "../../../io/output/journal.ts";
import { DirStore } from "../../../io/store/dir_store.ts";
import { S3Store } from "../../../io/store/s3_store.ts";
import { tempFolder } from "../../support/host.ts";
import { until } from "../../support/rig.ts";
import { s3Config, serve } from "../../support/servers.ts";
import {
  failuresFile,
  idRange,
  manyRows,
  saveInParts,
  startView,
  table,
  video,
  view,
} from "./fixtures.ts";

const idsOf = (items) => items.map(({ id }) => id);
const pageAt = (viewer, query) => viewer.json(`/api/run?${new URLSearchParams(query)}`);
const pathOf = (key) => `/${key.split("/").map(encodeURIComponent).join("/")}`;

/** Makes a folder whose table has this many rows, in parts of five. */
async function splitRun(count, fields) {
  const folder = tempFolder();
  await saveInParts(folder.root, idRange(0, count), fields);
  return folder;
}

/** Follows the links to the next page of a list, and returns every reply. */
async function allPages(viewer, list = "rows") {
  const pages = [await viewer.summary()];
  for (let next; (next = pages.at(-1).paging[list].next) !== undefined;) {
    pages.push(await pageAt(viewer, { [list]: next }));
  }
  return pages;
}

/** Notes every call to a kind of store, until it is disposed of. */
function watchCalls({ prototype }) {
  const calls = [];
  const originals = ["get", "stat", "list", "put", "delete"].map((name) => [name, prototype[name]]);
  for (const [name, original] of originals) {
    prototype[name] = function (key, ...rest) {
      calls.push(`${name} ${key}`);
      return original.call(this, key, ...rest);
    };
  }
  return {
    take: () => calls.splice(0),
    [Symbol.dispose]: () => Object.assign(prototype, Object.fromEntries(originals)),
  };
}
const partReads = (calls) => calls.filter((call) => /^get .*\/part-/.test(call)).length;

/** Adds a row to the journal, as a job that was then killed would have. */
async function addToJournal(folder, row_id, { hasVideo = true, usd = 1 } = {}) {
  const file_name = `videos/${row_id}.mp4`;
  const saved_at = new Date(Date.now() + 1000);
  const row = { row_id, file_name, saved_at, estimated_charge_usd: usd };
  await addEntry(rolloutsToDir(folder.root).destination, { row });
  if (hasVideo) folder.write({ [file_name]: await video() });
}

test("a table that is not split has no pages, whatever is asked for", async () => {
  using folder = await splitRun(10);
  await using viewer = await view(folder.root);
  const summary = await pageAt(viewer, { rows: "ep_0007" });
  assert.deepEqual(Object.keys(summary), ["name", "rollouts", "failures"]);
  assert.deepEqual(idsOf(summary.rollouts), idRange(0, 10));
});

test("the pages of a split table hold each row once, and any id finds its page", async () => {
  using folder = await splitRun(20);
  await using viewer = await view(folder.root);

  const pages = await allPages(viewer);
  assert.deepEqual(pages.flatMap(({ rollouts }) => idsOf(rollouts)), idRange(0, 20));
  const size = { count: 5, total: 20 };
  assert.deepEqual(pages.map(({ paging }) => paging.rows), [
    { ...size, offset: 0, id: "", next: "ep_0005", last: "ep_0015" },
    { ...size, offset: 5, id: "ep_0005", previous: "", next: "ep_0010", last: "ep_0015" },
    { ...size, offset: 10, id: "ep_0010", previous: "ep_0005", next: "ep_0015", last: "ep_0015" },
    { ...size, offset: 15, id: "ep_0015", previous: "ep_0010" },
  ]);
  assert.ok(pages.every(({ paging }) => paging.realUsd === 0.5 && paging.emulatedUsd === 0));
  for (const [rows, index] of [["a", 0], ["ep_0009", 1], ["ep_0012 & more", 2], ["z", 3]]) {
    assert.deepEqual(await pageAt(viewer, { rows }), pages[index]);
  }
});

test("the viewer reads as much of a large run as of a small one, and never writes", async () => {
  const starts = [];
  for (const count of [20, 200]) {
    using folder = await splitRun(count);
    using calls = watchCalls(DirStore);
    await using viewer = await view(folder.root);
    starts.push(calls.take().map((call) => call.replace(/part-.*/, "part-")));
    assert.equal(await viewer.status("/videos/ep_0017.mp4"), 200);
    assert.equal(partReads(calls.take()), 0);
    for (let poll = 0; poll < 3; poll++) await pageAt(viewer, { rows: "ep_0017" });
    assert.equal(partReads(calls.take()), 1);
  }
  assert.deepEqual(starts[1], starts[0]);
  assert.equal(partReads(starts[0]), 1);
  assert.deepEqual(starts[0].filter((call) => /^(put|delete|list videos)/.test(call)), []);
});

test("the server keeps only the last few parts", async () => {
  using folder = await splitRun(50);
  await using viewer = await view(folder.root);
  await allPages(viewer);
  using calls = watchCalls(DirStore);
  await pageAt(viewer, { rows: "ep_0049" });
  assert.equal(partReads(calls.take()), 0);
  await viewer.summary();
  assert.equal(partReads(calls.take()), 1);
});

test("the journal's rows are on their pages, and count once in the totals", async () => {
  using folder = await splitRun(20);
  folder.write({ "failures.jsonl": failuresFile(["ep_0007b", "unfinished"]) });
  for (const id of ["a", "ep_0007b", "ep_0012", "z"]) await addToJournal(folder, id);
  await addToJournal(folder, "unfinished", { hasVideo: false });
  await using viewer = await view(folder.root);

  const pages = await allPages(viewer);
  const wanted = ["a", "ep_0007b", "z", ...idRange(0, 20)].sort();
  assert.deepEqual(pages.flatMap(({ rollouts }) => idsOf(rollouts)), wanted);
  assert.deepEqual(pages.map(({ paging }) => paging.rows.offset), [0, 6, 12, 17]);
  for (const { paging, failures } of pages) {
    assert.deepEqual([paging.rows.total, paging.realUsd], [23, 4.475]);
    assert.deepEqual(idsOf(failures), ["unfinished"]);
  }
  assert.equal((await viewer.json("/api/rollout?id=z")).frameCount, 5);

  // Later reads remember what the table said about the journal's ids.
  await viewer.summary();
  using calls = watchCalls(DirStore);
  folder.write({ "videos/unfinished.mp4": await video() });
  await until(async () => (await viewer.summary()).paging.rows.total === 24);
  assert.equal(partReads(calls.take()), 0);
});

test("any row, video and recorded clip is served without visiting its page", async () => {
  using folder = tempFolder();
  const fields = { recordedMp4Bytes: await video() };
  const earlierIds = [...idRange(30, 45), "what?"];
  await saveInParts(folder.root, earlierIds, { ...fields, videosSubdir: "earlier" });
  await saveInParts(folder.root, [...idRange(0, 30), "why?"], fields);
  await using lister = await view(folder.root);
  const rollouts = (await allPages(lister)).flatMap(({ rollouts }) => rollouts);

  for (const wanted of ["ep_0022", "ep_0037", "what?", "why?"]) {
    const { id, file, recorded } = rollouts.find(({ id }) => id === wanted);
    await using viewer = await view(folder.root);
    using calls = watchCalls(DirStore);
    assert.equal(await viewer.status(pathOf(recorded)), 200, recorded);
    if (id.startsWith("ep_")) assert.ok(partReads(calls.take()) <= 2);
    assert.equal(await viewer.status(pathOf(file)), 200, file);
    assert.equal(await viewer.json(`/api/emulated?${new URLSearchParams({ file })}`), false);
    const { metadata } = await viewer.json(`/api/rollout?${new URLSearchParams({ id })}`);
    assert.equal(Object.fromEntries(metadata).file_name, file);
  }
  assert.equal(await lister.status("/api/rollout?id=ep_0022b"), 404);
});

test("a split table serves nothing but the run's videos", async () => {
  using folder = tempFolder({ "private.mp4": "outside" });
  await saveInParts(folder.path("out"), idRange(0, 20));
  const others = ["other/a.mp4", "recorded/videos/a.mp4", "videos/.a.mp4", "videos/notes.txt"];
  folder.write(Object.fromEntries(others.map((name) => [`out/${name}`, "not of this run"])));
  rmSync(folder.path("out/videos/ep_0017.mp4"));
  symlinkSync(folder.path("private.mp4"), folder.path("out/videos/ep_0017.mp4"));
  symlinkSync(folder.root, folder.path("out/videos/up"));
  await using viewer = await view(folder.path("out"));

  const links = ["videos/ep_0017.mp4", "videos/up/private.mp4"];
  const paths = ["../private.mp4", "videos/../../private.mp4", folder.path("private.mp4")];
  for (const name of [...others, ...links, ...paths, "metadata.parquet", "videos/\0.mp4"]) {
    const encoded = encodeURIComponent(name);
    for (const path of [`/${encoded}`, `/api/emulated?file=${encoded}`]) {
      assert.equal(await viewer.status(path), 404, path);
    }
  }
  const { rollouts, failures, paging } = await pageAt(viewer, { rows: "ep_0017" });
  assert.deepEqual([rollouts.length, idsOf(failures), paging.failures.total], [4, ["ep_0017"], 0]);
});

test("the viewer follows a job that splits the table and replaces its parts", async () => {
  using folder = await splitRun(8);
  await using viewer = await view(folder.root);
  await saveInParts(folder.root, idRange(8, 20));
  await until(async () => (await viewer.summary()).paging?.rows.total === 20);

  await saveInParts(folder.root, ["ep_0015a", "ep_0015b", "ep_0015c"]);
  // The part that the server knows for this row is gone.
  assert.equal(await viewer.status("/api/rollout?id=ep_0019"), 200);
  const { rollouts, paging } = await pageAt(viewer, { rows: "ep_0019" });
  assert.deepEqual([idsOf(rollouts), paging.rows.offset], [idRange(16, 20), 19]);
});

test("the viewer reports a part that is missing, and still shows the others", async () => {
  using folder = await splitRun(20);
  const { store, layout } = rolloutsToDir(folder.root).destination;
  const index = await store.get(`${layout.parts}/_index.json`);
  await store.delete([JSON.parse(new TextDecoder().decode(index.bytes)).parts[2].key]);
  await using viewer = await view(folder.root);

  const reply = await viewer.get("/api/run?rows=ep_0012");
  assert.equal(reply.status, 500);
  assert.match(await reply.text(), /is missing or has changed/);
  assert.equal((await pageAt(viewer, { rows: "ep_0017" })).rollouts.length, 5);
});

test("the failures of the whole run come a thousand at a time", async () => {
  using folder = await splitRun(20);
  const failedIds = idRange(20, 2520);
  folder.write({ "failures.jsonl": failuresFile(failedIds.toReversed()) });
  await using viewer = await view(folder.root);

  const pages = await allPages(viewer, "failures");
  assert.deepEqual(pages.map(({ failures }) => failures.length), [1000, 1000, 500]);
  assert.deepEqual(pages.flatMap(({ failures }) => idsOf(failures)), failedIds);

  await using command = await startView([folder.root]);
  await until(() => command.output.stderr.includes("Ctrl-C"));
  assert.match(command.output.stderr, /see 20 videos and 2,500 failed rows in/);
});

test("a large table in one file has pages, in order or not, and stays as it is", async () => {
  const count = 10_001;
  using folder = await manyRows(count, await video());
  const sortedIds = Array.from({ length: count }, (_, i) => `ep_${i}`).sort();
  const sorted = await table(
    sortedIds.map((id) => ({ row_id: id, file_name: `videos/${id}.mp4` })),
  );

  for (const files of [{}, { "metadata.parquet": sorted }]) {
    folder.write(files);
    using calls = watchCalls(DirStore);
    await using viewer = await view(folder.root);
    const pages = await allPages(viewer);
    assert.deepEqual(pages.map(({ rollouts }) => rollouts.length), [5000, 5000, 1]);
    assert.deepEqual(pages.flatMap(({ rollouts }) => idsOf(rollouts)), sortedIds);
    assert.equal(await viewer.status("/api/rollout?id=ep_7"), 200);
    assert.deepEqual(calls.take().filter((call) => /^(put|delete|list videos)/.test(call)), []);
  }
});

test("the viewer shows at most 10,000 unlisted videos, and serves the others", async () => {
  using folder = tempFolder({ "one.mp4": "video" });
  mkdirSync(folder.path("videos"));
  const add = (id) => linkSync(folder.path("one.mp4"), folder.path(`videos/${id}.mp4`));
  idRange(0, 10_000).forEach(add);
  await using exact = await view(folder.root);
  assert.equal((await exact.summary()).hasMoreUnlisted, undefined);

  add("last");
  await using viewer = await view(folder.root);
  const { rollouts, hasMoreUnlisted } = await viewer.summary();
  assert.deepEqual([rollouts.length, hasMoreUnlisted], [10_000, true]);
  assert.deepEqual(
    await Promise.all(["/videos/last.mp4", "/one.mp4"].map((path) => viewer.status(path))),
    [200, 404],
  );
});

test("a page in S3 takes one part and a listing, not a request for each row", async () => {
  await using s3 = await serve("s3");
  const [location, options] = ["s3://robots/out", { config: s3Config(s3.url) }];
  await saveInParts(new S3Store(location, options), idRange(0, 20));
  using calls = watchCalls(S3Store);
  await using viewer = await view(location, options);

  const start = calls.take();
  assert.equal(partReads(start), 1);
  assert.deepEqual(start.filter((call) => call.includes("videos")), ["list videos"]);
  const reply = await viewer.get("/videos/ep_0017.mp4", { headers: { Range: "bytes=4-7" } });
  assert.deepEqual([reply.status, await reply.text()], [206, "ftyp"]);
  assert.equal(await viewer.status("/videos/ep_0020.mp4"), 404);
  assert.deepEqual(idsOf((await pageAt(viewer, { rows: "ep_0017" })).rollouts), idRange(15, 20));
});
