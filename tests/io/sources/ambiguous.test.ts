// Where the files allow several readings, none is chosen in silence.
import assert from "node:assert/strict";
import { test } from "node:test";
import { encodeNpy, InputValidationError } from "../../../mod.ts";
import { episodeColumns, FIELDS, inputsOf, parquet } from "../../support/hub_parquet.ts";
import { collect, npy, png, rejection, rig, row, text } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

const BY_ID = { ...FIELDS, idField: "id" };
const csvOf = (id, frame) => text(`id,frame,actions\n${id},${frame},a.npy\n`);

/** Resolves to all that listing a source warns of or fails with. */
async function messagesOf(source) {
  const messages = [];
  const onWarning = (message) => messages.push(message);
  await source.list({ onWarning }).catch(({ message }) => onWarning(message));
  return messages.join("\n");
}

/** Writes two episodes. A `#` in a name stands for the number of the episode. */
async function writeEpisodes(site, folder, names) {
  for (const i of [0, 1]) {
    for (const name of names) {
      await site.store.put(`${folder}/${name.replace("#", i)}`, (/png$/.test(name) ? png : npy)(i));
    }
  }
}

testOnEveryStore("a path that names two files fails its row, even a saved one", async (site) => {
  await site.write({
    "in/a.npy": npy(),
    "in/f.png": png(0),
    "in/t.csv": csvOf("top", "f.png"),
    "in/day2/t.csv": csvOf("day2", "f.png"),
  });
  const { client, ledger } = rig();
  const run = () => client.predictMany(site.source("in", BY_ID), site.sink("out"));
  assert.equal((await run()).ok, 2);

  await site.write({ "in/day2/f.png": png(1) });
  const { failures, reused } = await run();
  assert.deepEqual([failures.map(({ rowId }) => rowId), reused, ledger.debits], [["day2"], 1, 2]);
  assert.match(failures[0].error.message, /"frame".*"f.png" or "day2\/f.png".*"..\/f.png"/);

  for (const [path, variant] of [["../f.png", 0], ["day2/f.png", 1]]) {
    await site.write({ "in/day2/t.csv": csvOf("day2", path) });
    const [{ frameBytes }] = await collect(site.source("in", BY_ID));
    assert.deepEqual([...frameBytes], [...png(variant)]);
    // The saved video was made from the file at the root.
    assert.deepEqual([(await run()).reused, ledger.debits], [2 - variant, 2]);
  }
});

test("when several files could be the frame or the actions, all are listed", async () => {
  await using site = await openSite();
  const steps = (folder) => [..."0123456789ab"].map((_, i) => `e#/${folder}/${100 + i}.png`);
  const cases = [
    [["depth/e#.png", "rgb/e#.png", "act/e#.npy"], ["depth/*.png", "rgb/*.png", "act/*.npy"]],
    [["rgb/e#.png", "states/e#.npy", "to/e#.npy"], ["states/*.npy", "rgb/*.png", "to/*.npy"]],
    [["e#/depth.png", "e#/rgb.png", "e#/act.npy"], ["*/depth.png", "*/rgb.png", "*/act.npy"]],
    [["e#_depth.png", "e#_rgb.png", "e#_act.npy"], ["*_depth.png", "*_rgb.png", "*_act.npy"]],
    [["depth_#.png", "rgb_#.png", "act_#.npy"], ["depth_*.png", "rgb_*.png", "act_*.npy"]],
    [
      [...steps("depth"), ...steps("rgb"), "e#/act.npy"],
      ["*/depth/100.png", "*/rgb/100.png", "*/act.npy"],
    ],
  ];
  for (const [index, [names, globs]] of cases.entries()) {
    await writeEpisodes(site, `in${index}`, names);
    const message = await messagesOf(site.source(`in${index}`));
    for (const part of ["to one of", ...globs.map((glob) => `"${glob}"`)]) {
      assert.ok(message.includes(part), `${part} is not in: ${message}`);
    }
    const [, frameGlob, actionsGlob] = globs;
    const found = await collect(site.source(`in${index}`, { frameGlob, actionsGlob }));
    assert.deepEqual(inputsOf(found), inputsOf(found.map(({ rowId }, i) => row(i, { rowId }))));
    assert.equal(found.length, 2);
  }
});

test("a folder that has files only in its subfolders is not called empty", async () => {
  await using site = await openSite();
  await site.write({ "in/e0/notes.txt": text("x") });
  await rejection(site.source("in").list(), InputValidationError, /"e0\/notes.txt"/);
});

test("a warning names the tables that a word in their name keeps out of the split", async () => {
  await using site = await openSite();
  const table = parquet(episodeColumns([row(0)]));
  const write = (folder, ...names) =>
    site.write(Object.fromEntries(names.map((name) => [`${folder}/${name}.parquet`, table])));
  await write("tasks", "pick_test_tube", "push_toy_train");
  await write("folders", "test_tube/0", "toy_train/0");
  await write("plain", "train", "test", "val-01");
  const warnings = (folder, more) => messagesOf(site.source(folder, { ...BY_ID, ...more }));
  assert.match(await warnings("tasks"), /Left out 1 table.*"pick_test_tube.parquet".*--split/);
  assert.match(await warnings("folders"), /"test_tube\/0.parquet"/);
  assert.equal(await warnings("tasks", { split: "train" }), "");
  assert.equal(await warnings("plain"), "");
});

test("HDF5 files and spreadsheets are refused with the way to convert them", async () => {
  await using site = await openSite();
  await site.write({ "h/e0.hdf5": text("x"), "x/t.xlsx": text("PK\x03\x04") });
  const cases = [["h", "e0.hdf5", /HDF5 .*not read.*numpy.savez/], ["x", "t.xlsx", /"CSV UTF-8"/]];
  for (const [folder, name, cure] of cases) {
    assert.match(await messagesOf(site.source(folder)), cure);
    assert.match(await messagesOf(site.source(folder, FIELDS)), cure);
    assert.match(await messagesOf(site.source(`${folder}/${name}`, FIELDS)), cure);
  }
});

test("a .npz beside a frame is not taken for its actions, and the cure is named", async () => {
  await using site = await openSite();
  await site.write({ "in/e0.png": png(), "in/e0.npz": npy() });
  const [{ error }] = await collect(site.source("in"));
  assert.match(error.message, /only actions.*numpy.save.*"e0.npy"/);
});

test("inputs that are nearly right are told what they lack", async () => {
  await using site = await openSite();
  await site.write({
    "formats/a.png": png(),
    "formats/a.npy": npy(),
    "formats/b.webp": text("RIFF"),
    "formats/b.npy": npy(),
    "txt/list.txt": csvOf("a", "f.png"),
    "nested/manifest.csv": csvOf("a", "f.png"),
    "nested/act/a.csv": text("x,y\n1,2\n"),
    "absolute/t.csv": csvOf("a", "/data/absolute/f.png"),
    "absolute/a.npy": npy(),
  });
  assert.match(await messagesOf(site.source("formats")), /"b.webp" is not a PNG or JPEG.*PIL/);
  assert.match(await messagesOf(site.source("txt", BY_ID)), /add "list.txt" to the location/);
  assert.match(await messagesOf(site.source("nested", BY_ID)), /If it holds actions.*\.npy/);
  const [{ error }] = await collect(site.source("absolute", BY_ID));
  assert.match(error.message, /is an absolute path/);

  const step = row(0, { actionsBytes: encodeNpy({ data: new Float32Array(4), shape: [4] }) });
  const { failures } = await rig().client.predictMany([step], site.sink("out"));
  assert.match(failures[0].error.message, /all the steps of an episode/);
});
