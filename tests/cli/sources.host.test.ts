import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import {
  framesFromDir,
  framesFromLeRobot,
  framesFromParquet,
  rolloutsToDir,
} from "../../io/mod.ts";
import { dream, episodeFiles, tempFolder } from "../support/host.ts";
import { openHub } from "../support/hub.ts";
import { episodeColumns, FIELDS, parquet } from "../support/hub_parquet.ts";
import { rig, rows } from "../support/rig.ts";

const FIELD_FLAGS = ["--frame-field", "frame", "--actions-field", "actions"];
const TABLE = parquet(episodeColumns(rows(2)));

test("hf:/lab/out, one slash short, is a usage error and makes no folder", async () => {
  using folder = tempFolder(episodeFiles(rows(1)));
  for (const locations of [["in", "hf:/lab/out"], ["s3:robots/in", "out"]]) {
    const { code, stderr } = await dream(["run", ...locations, "--emulator"], { cwd: folder.root });
    assert.equal(code, 2, stderr);
    assert.match(stderr, /hf:\/\/datasets\/owner\/name/);
  }
  assert.deepEqual(readdirSync(folder.root), ["in"]);
});

test("the library never takes an address for a folder", () => {
  const opens = [
    framesFromDir,
    rolloutsToDir,
    (location) => framesFromParquet(location, FIELDS),
    (location) => framesFromLeRobot(location, { robot: "gr1" }),
  ];
  const mistyped = ["hf:/a/b", "hf:a/b", "HF:\\a\\b", "s3:/x", "s3//x", " s3://x", "file:/x"];
  for (const open of opens) {
    for (const location of mistyped) assert.throws(() => open(location), /Cannot use/, location);
    for (const path of ["./hf:/a", "run:1/out", "C:/out", "s3/out", "file:///x"]) open(path);
  }
  assert.throws(() => rolloutsToDir("s3://robots/out"), /rolloutsToS3/);
});

test("the command reads a dataset in a folder or a file with the same flags", async () => {
  using folder = tempFolder({ "set/test/a.parquet": TABLE, "spark.parquet/test.parquet": TABLE });
  await using server = await rig().emulator.listen();
  const options = { cwd: folder.root, env: { DREAM_BASE_URL: server.url } };
  const test = ["--split", "test"];
  for (const source of [["set", ...test], ["spark.parquet", ...test], ["set/test/a.parquet"]]) {
    const { stdout, stderr } = await dream(["estimate", ...source, ...FIELD_FLAGS], options);
    assert.match(stdout, /^2 rows to buy/, stderr);
  }
});

test("without fields, the command lists the columns and the flags to add", async () => {
  using folder = tempFolder({ "set/a.parquet": TABLE });
  await using hub = await openHub();
  await hub.write("lab/in", { "a.parquet": TABLE });
  const options = { cwd: folder.root, env: { HF_ENDPOINT: hub.url } };
  for (const [source, exit] of [["set", 1], ["set/a.parquet", 2], ["hf://datasets/lab/in", 2]]) {
    const { code, stderr } = await dream(["run", source, "out", "--emulator"], options);
    assert.match(stderr, /"id", "frame", "actions".*--frame-field and --actions-field/);
    assert.equal(code, exit);
  }
});
