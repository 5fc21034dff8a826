// Frames and actions that do not lie side by side under one name.
import assert from "node:assert/strict";
import { test } from "node:test";
import { InputValidationError } from "../../../mod.ts";
import { inputsOf } from "../../support/hub_parquet.ts";
import { collect, collector, ids, npy, png, rejection, rig, row } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

/** Writes two rows. A `#` in a name stands for the number of the row. */
async function writeTwo(site, frame, actions, folder = "in") {
  for (const i of [0, 1]) {
    const key = (name) => `${folder}/${name.replace("#", i)}`;
    await site.write({ [key(frame)]: png(i), [key(actions)]: npy(i) });
  }
}

async function assertTwo(source, id) {
  const expected = [0, 1].map((i) => row(i, { rowId: id.replace("#", i) }));
  assert.deepEqual(inputsOf(await collect(source)), inputsOf(expected));
}

const globs = (frameGlob, actionsGlob) => ({ frameGlob, actionsGlob });

testOnEveryStore("two-folders: frames and actions pair by their names", async (site) => {
  await writeTwo(site, "frames/e#.png", "actions/e#.npy");
  await assertTwo(site.source("in", globs("frames/*.png", "actions/*.npy")), "e#");
  await assertTwo(site.source("in", { idPattern: "frames/(.*)\\.png$" }), "e#");
});

testOnEveryStore("folder-each: globs and an id pattern give the same rows", async (site) => {
  await writeTwo(site, "e#/frame.png", "e#/actions.npy");
  const byGlobs = globs("*/frame.png", "*/actions.npy");
  const idPattern = "(.*)/frame\\.png$";
  for (const options of [byGlobs, { idPattern }, { ...byGlobs, idPattern }]) {
    await assertTwo(site.source("in", options), "e#");
  }
});

testOnEveryStore("other layouts pair by what their globs leave open", async (site) => {
  const cases = [
    ["f/ep#.png", "a/ep#.npy", globs("f/ep*.png", "a/ep*.npy"), "ep#"],
    ["f/d/e#.png", "a/d/e#.npy", globs("f/**/*.png", "a/**/*.npy"), "d/e#"],
    ["d#/f/e.png", "d#/a/e.npy", globs("*/f/*.png", "*/a/*.npy"), "d#/e"],
    ["d/e#/f.JPG", "d/e#/a.npy", globs("**/f.{png,jpg}", "**/a.npy"), "d/e#"],
    ["e#.png", "a/e#.npy", { actionsGlob: "a/*.npy" }, "e#"],
    ["f/e#.png", "e#.npy", { frameGlob: "./f/*.png" }, "e#"],
    ["f/e#.png", "a/e#.npy", { idPattern: "([^/]+)\\.png$" }, "e#"],
    ["d/e#/f.png", "d/e#/a.npy", { idPattern: "d/(.*)/f\\.png$" }, "e#"],
    ["e#/rgb/0.png", "e#/a.npy", { idPattern: "(.*)/rgb/0\\.png$" }, "e#"],
    ["d/ep_#.png", "d/ep_#.npy", { idPattern: "ep_(\\d)" }, "#"],
    ["e#/f.png", "e#/a.npy", { frameGlob: "*/f.png" }, "e#"],
    ["f/e#/0.png", "a/e#.npy", globs("f/*/0.png", "a/*.npy"), "e#"],
    ["f/1#.png", "a/act_1#.npy", globs("f/1*.png", "a/act_*.npy"), "1#"],
    ["frame_#.png", "act_#.npy", globs("frame_*.png", "act_*.npy"), "frame_#"],
    ["f/#_rgb.png", "a/#_act.npy", globs("f/*_rgb.png", "a/*_act.npy"), "#_rgb"],
    ["ep#/f.png", "ep#/a.npy", { ...globs("*/f.png", "*/a.npy"), idPattern: "ep(\\d)" }, "#"],
    ["ep_#.png", "ep_#.npy", { idPattern: "ep_(\\d)" }, "#"],
    ["f/e\u0301#.png", "a/\u00e9#.npy", globs("f/*.png", "a/*.npy"), "\u00e9#"],
    ["e\u0301_#.png", "#.npy", { idPattern: "\u00e9_(\\d)" }, "#"],
  ];
  for (const [index, [frame, actions, options, id]] of cases.entries()) {
    await writeTwo(site, frame, actions, `in${index}`);
    await assertTwo(site.source(`in${index}`, options), id);
  }
});

test("files that pair side by side keep their whole paths as ids", async () => {
  await using site = await openSite();
  await writeTwo(site, "day/e#.png", "day/e#.npy");
  await assertTwo(site.source("in", globs("day/*.png", "day/*.npy")), "day/e#");
});

test("a row's id and files do not depend on the other rows", async () => {
  await using site = await openSite();
  await writeTwo(site, "f/e#.png", "a/e#.npy");
  await site.write({ "in/f/e2.png": png(), "in/a/e0.png": png(7) });
  const found = await collect(site.source("in", globs("f/*.png", "a/*.npy")));
  assert.deepEqual(ids(found), ["e0", "e1", "e2"]);
  assert.match(found[2].error.message, /"f\/e2.png" has no actions.*under the name "e2"/);

  await writeTwo(site, "e#/frame.png", "e#/actions.npy", "each");
  await site.write({ "each/x/frame.png": png(), "each/x/frame.npy": npy() });
  const listed = await site.source("each", { frameGlob: "*/frame.png" }).list();
  assert.deepEqual(ids(listed), ["e0", "e1", "x/frame"]);
});

test("a frame never takes the actions of another episode", async () => {
  await using site = await openSite();
  await writeTwo(site, "e#.png", "e#.npy", "other");
  await site.write({
    "other/day/e0.png": png(),
    "gap/f/11.png": png(),
    "gap/f/12.png": png(),
    "gap/a/11.npy": npy(),
    "gap/a/2.npy": npy(),
    "days/1/e0.png": png(),
    "days/2/e0.npy": npy(),
    "two/e0/frame.png": png(),
    "two/e0/actions.npy": npy(),
    "two/e0/states.npy": npy(),
  });
  const errors = async (folder, options) =>
    (await collect(site.source(folder, options))).map(({ error }) => error?.message).join("|");
  assert.match(await errors("other", { frameGlob: "day/*.png" }), /"day\/e0.png" has no actions/);
  assert.match(await errors("gap", globs("f/1*.png", "a/*.npy")), /^\|.*"f\/12.png" has no act/);
  assert.match(await errors("days", globs("**/*.png", "**/*.npy")), /"1\/e0.png" has no act/);
  assert.match(await errors("two", { frameGlob: "*/frame.png" }), /"e0\/states.npy".*actionsGlob/);
});

testOnEveryStore("without globs, nothing is bought and the right globs are named", async (site) => {
  const cases = [
    ["frames/e#.png", "actions/e#.npy", /"frames\/\*\.png".*"actions\/\*\.npy"/],
    ["e#/frame.png", "e#/actions.npy", /"\*\/frame\.png".*"\*\/actions\.npy"/],
  ];
  for (const [index, [frame, actions, advice]] of cases.entries()) {
    await writeTwo(site, frame, actions, `in${index}`);
    const { client, ledger } = rig();
    const messages = [];
    const onWarning = (message) => messages.push(message);
    await client.predictMany(site.source(`in${index}`), collector(), { onWarning })
      .catch(({ message }) => onWarning(message));
    assert.match(messages.join(), advice);
    assert.equal(ledger.debits, 0);
  }
});

test("a glob for actions in a subfolder does not add the frames of subfolders", async () => {
  await using site = await openSite();
  await writeTwo(site, "e#.png", "a/e#.npy");
  await site.write({ "in/thumbnails/e0.png": png() });
  const found = await site.source("in", globs("e?.png", "a/*.npy")).list();
  assert.equal(ids(found).includes("thumbnails/e0"), site.store.uri.startsWith("r2:"));
});

test("a folder of WebP frames is refused with the line of Python that converts them", async () => {
  await using site = await openSite();
  await writeTwo(site, "e#.webp", "e#.npy");
  await rejection(site.source("in").list(), InputValidationError, /PIL\.Image; .*"\*\.webp"/);
});
