import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { rolloutsToDir } from "../../../io/dir.ts";
import { dream, tempFolder } from "../../support/host.ts";
import { rows } from "../../support/rig.ts";
import { run, startView } from "./fixtures.ts";

test("dream view prints its bare address, serves the run, and ends at Ctrl-C", async () => {
  using folder = tempFolder();
  const layout = { videosSubdir: "clips", metadataFilename: "t.parquet" };
  await run(rows(2), rolloutsToDir(folder.root, layout));
  const flags = ["--port", "0", "--videos-subdir", "clips", "--metadata-filename", "t.parquet"];
  await using viewer = await startView([folder.root, ...flags]);

  assert.match(viewer.url, /^http:\/\/127\.0\.0\.1:\d+$/);
  const reply = await fetch(`${viewer.url}/clips/ep_0001.mp4`, { headers: { Range: "bytes=4-7" } });
  assert.equal(await reply.text(), "ftyp");
  // After `child.kill`, Deno reports the signal in place of the exit code.
  process.kill(viewer.child.pid, "SIGINT");
  const { code, stdout, stderr } = await viewer.done;
  assert.deepEqual([code, stdout], [0, `${viewer.url}\n`]);
  assert.match(stderr, /2 videos/);
});

test("dream view says what is wrong with a destination", async () => {
  using folder = tempFolder();
  const [missing, unknown] = await Promise.all([
    dream(["view", folder.path("missing")]),
    dream(["view", "gs://robots/out"]),
  ]);
  assert.deepEqual([missing.code, missing.stdout, unknown.code], [1, "", 2]);
  assert.match(missing.stderr, /^error: Cannot view ".*missing": .* "dream run".*\n$/);
  assert.match(unknown.stderr, /expected a folder/);
});
