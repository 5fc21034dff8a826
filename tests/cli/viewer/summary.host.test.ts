import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { test } from "node:test";
import { rolloutsToDir } from "../../../io/dir.ts";
import { StorageError } from "../../../mod.ts";
import { tempFolder } from "../../support/host.ts";
import { rejection, row, rows, text, until } from "../../support/rig.ts";
import { MARKUP, run, table, unmarked, video, view } from "./fixtures.ts";

const idsOf = (items) => items.map(({ id }) => id).sort();

test("the viewer lists a run's videos, costs and failures", async () => {
  using folder = tempFolder();
  await run([...rows(2), row(2, { frameBytes: text("no image") })], rolloutsToDir(folder.root));
  await using viewer = await view(folder.root);

  const { rollouts, failures } = await viewer.summary();
  assert.deepEqual(idsOf(rollouts), ["ep_0000", "ep_0001"]);
  for (const { id, file, emulated, cells } of rollouts) {
    assert.deepEqual([file, emulated], [`videos/${id}.mp4`, true]);
    assert.deepEqual([cells.estimated_charge_usd, cells.frame_count], [0.0025, 5]);
  }
  assert.deepEqual(failures.map((f) => [f.id, f.error]), [["ep_0002", "InputValidationError"]]);
  assert.match(failures[0].message, /PNG/);
});

test("the viewer returns a rollout's frame count and every cell as text", async () => {
  using folder = tempFolder();
  const rowId = `${MARKUP} a+b&c`;
  const metadata = { big: 2n ** 60n, pose: { xy: [1, 2] }, blob: new Uint8Array(2048) };
  await run([row(0, { rowId, metadata })], rolloutsToDir(folder.root));
  await using viewer = await view(folder.root);

  const details = await viewer.json(`/api/rollout?${new URLSearchParams({ id: rowId })}`);
  const { row_id, big, pose, blob } = Object.fromEntries(details.metadata);
  assert.equal(details.frameCount, 5);
  assert.deepEqual([row_id, big, pose, blob], [rowId, `${2n ** 60n}`, '{"xy":[1,2]}', "2 KiB"]);
  assert.equal(await viewer.status("/api/rollout?id=other"), 404);
});

test("the viewer follows a run that has no table yet, and says when nothing changed", async () => {
  using folder = tempFolder();
  const writer = rolloutsToDir(folder.root).getWriter();
  const mp4Bytes = await video();
  await writer.write({ rowId: "first", mp4Bytes, metadata: { task: "pour" } });
  await using viewer = await view(folder.root);
  await writer.write({ rowId: "second", mp4Bytes, metadata: { task: "wipe" } });

  const tasks = async () => (await viewer.summary()).rollouts.map(({ cells }) => cells.task);
  await until(async () => (await tasks()).sort().join() === "pour,wipe");
  const { headers } = await viewer.get("/api/run", { method: "HEAD" });
  const unchanged = { headers: { "If-None-Match": headers.get("ETag") } };
  assert.equal(await viewer.status("/api/run", unchanged), 304);
  await writer.close();
});

test("the viewer shows unlisted videos, and finds the emulator's mark in their bytes", async () => {
  const marked = await video();
  using folder = tempFolder({
    "videos/marked.mp4": marked,
    "videos/day 1/real.mp4": unmarked(marked),
    "videos/._marked.mp4": "a Finder file",
    "videos/notes.txt": "no video",
  });
  await using viewer = await view(folder.root);

  const { rollouts } = await viewer.summary();
  assert.deepEqual(idsOf(rollouts), ["day 1/real", "marked"]);
  assert.ok(rollouts.every(({ unlisted, emulated }) => unlisted && emulated === undefined));
  assert.equal(await viewer.json("/api/emulated?file=videos/marked.mp4"), true);
  assert.equal(await viewer.json("/api/emulated?file=videos/day+1/real.mp4"), false);
});

test("the viewer counts a row whose video is gone as failed", async () => {
  using folder = tempFolder();
  await run(rows(2), rolloutsToDir(folder.root));
  rmSync(folder.path("videos/ep_0001.mp4"));
  await using viewer = await view(folder.root);

  const { rollouts, failures } = await viewer.summary();
  assert.deepEqual([idsOf(rollouts), idsOf(failures)], [["ep_0000"], ["ep_0001"]]);
  assert.match(failures[0].message, /"videos\/ep_0001.mp4", which is missing/);
});

test("the viewer reports a table that breaks, and recovers", async () => {
  using folder = tempFolder({ "metadata.parquet": await table([]) });
  await using viewer = await view(folder.root);

  folder.write({ "metadata.parquet": "half written" });
  await until(async () => await viewer.status("/api/run") === 500);
  assert.match(await (await viewer.get("/api/run")).text(), /^Cannot read the table/);
  folder.write({ "metadata.parquet": await table([]) });
  assert.deepEqual((await viewer.summary()).rollouts, []);
});

test("the viewer refuses a folder with no run, or with a newer format", async () => {
  using folder = tempFolder({ "in/a.png": "", "later/.dream/format.json": '{"version":99}' });
  for (const name of ["missing", "in", "in/a.png"]) {
    await rejection(view(folder.path(name)), StorageError, /^Cannot view .*found neither/);
  }
  await rejection(view(folder.path("later")), StorageError, /Update @dream\/engine/);
});
