import assert from "node:assert/strict";
import { test } from "node:test";
import { zipSync } from "fflate/browser";
import { framesFromDir, rolloutsToDir } from "../../../io/dir.ts";
import { decodeImage, InputValidationError } from "../../../mod.ts";
import { npyFile } from "../../support/files.ts";
import {
  collect,
  collector,
  ids,
  npy,
  pixels,
  png,
  rejection,
  rig,
  text,
} from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";

function files(...names) {
  return Object.fromEntries(
    names.map((name, i) => [`in/${name}`, /npy$/i.test(name) ? npy(i) : png(i)]),
  );
}

testOnEveryStore(
  "files pair in any case and Unicode form; junk is ignored, orphans are reported",
  async (site) => {
    await site.write(files(
      "A.PNG",
      "A.NPY",
      "b.jpg",
      "b.npy",
      "c.v2 (1).jpeg",
      "c.v2 (1).npy",
      "D.png",
      "d.npy",
      "\u00e9.png",
      "e\u0301.npy",
      "._A.png",
      "._A.npy",
      ".DS_Store",
      "Thumbs.db",
      "__MACOSX/b.jpg",
      "orphan.png",
      "stats.npy",
      "two.png",
      "two.jpg",
      "two.npy",
    ));
    await site.write({ "in-old/z.png": png(), "in-old/z.npy": npy() });
    const sink = collector();
    const { failures, warnings } = await rig().client.predictMany(site.source("in"), sink, {
      ordered: true,
      onWarning() {},
    });
    assert.deepEqual(ids(sink.records), ["A", "D", "b", "c.v2 (1)", "\u00e9"]);
    assert.match(failures[0].error.message, /^Row "orphan".*no actions.*"orphan\.npy"/);
    assert.match(failures[1].error.message, /^Row "two".*"two\.jpg", "two\.png"/);
    assert.deepEqual([failures.length, warnings], [2, [
      'Left out 1 actions file with no frame: "stats.npy"',
    ]]);
  },
);

testOnEveryStore(
  "a bucket is read at every depth, and a folder only if the glob says so",
  async (site) => {
    await site.write(
      files("top.png", "top.npy", "day 1/a.png", "day 1/a.npy", "day 2/a.png", "day 2/a.npy"),
    );
    const found = async (options) => ids(await collect(site.source("in", options)));
    const [{ metadata }] = await collect(site.source("in", { frameGlob: "top.*g" }));
    const all = ["day 1/a", "day 2/a", "top"];
    assert.deepEqual(await found(), metadata.source_path ? ["top"] : all);
    assert.deepEqual([
      await found({ frameGlob: "**/*.png" }),
      await found({ frameGlob: "day 2/*.png" }),
    ], [all, ["day 2/a"]]);
    assert.match(
      Object.entries(metadata).join(),
      /^(source_path,.*in|s3_uri,s3:\/\/robots\/root\/in\/top\.png|r2_key,.*\/in\/top\.png)$/,
    );
  },
);

testOnEveryStore("when nothing matches, the error says what was found", async (site) => {
  await rejection(
    collect(site.source("in")),
    InputValidationError,
    /does not exist, or has no files/,
  );
  await site.write({ "in/a.tiff": text("x") });
  await rejection(
    rig().client.predictMany(site.source("in"), site.sink("out")),
    InputValidationError,
    /1 file: "a\.tiff"/,
  );
  assert.deepEqual(await site.keys("out"), []);
});

test("a frame never takes the actions of one whose name differs only in case", async () => {
  await using site = await openSite("S3");
  await site.write(files("a.png", "A.png", "a.npy"));
  assert.deepEqual(
    (await collect(site.source("in"))).map(({ rowId, error }) => [rowId, Boolean(error)]),
    [["A", true], ["a", false]],
  );
});

test("idPattern pairs files whose names differ", async () => {
  await using site = await openSite();
  await site.write(files("7_frame.png", "7_actions.npy", "cover.png"));
  const options = { idPattern: "(.*)_frame\\.png$", actionsGlob: "*_actions.npy" };
  const found = await collect(site.source("in", options));
  assert.deepEqual([ids(found), [...found[0].actionsBytes]], [["7"], [...npy(1)]]);
  for (const idPattern of ["(", ".*"]) {
    assert.throws(() => site.source("in", { idPattern }), InputValidationError);
  }
});

test("a .npz is a whole episode, stored or compressed, and a bad one fails alone", async () => {
  await using site = await openSite();
  const frame = npyFile({ descr: "|u1", shape: [12, 16, 3] }, pixels().data);
  const arrays = { "start_frame.npy": frame, "actions.npy": npy() };
  const whole = zipSync(arrays);
  await site.write({
    "in/a.npz": zipSync(arrays, { level: 0 }),
    "in/b.npz": whole,
    "in/cut.npz": whole.subarray(0, 200),
    "in/named.npz": zipSync({ "arr_0.npy": frame }),
    "in/pickled.npz": zipSync({
      ...arrays,
      "start_frame.npy": npyFile({ descr: "|O", shape: [1] }, text("x")),
    }),
  });
  const [a, b, ...bad] = await collect(site.source("in"));
  assert.deepEqual([await decodeImage(a.frameBytes), a.actionsBytes, b.frameBytes], [
    pixels(),
    npy(),
    a.frameBytes,
  ]);
  [/cut short/, /"start_frame", found "arr_0"/, /pickled/].forEach((pattern, i) =>
    assert.match(bad[i].error.message, pattern)
  );
});

test("on Workers a folder is refused, since that disk vanishes", { skip: !onWorkers }, () => {
  for (const open of [framesFromDir, rolloutsToDir]) {
    assert.throws(() => open("/tmp/x"), /no lasting disk/);
  }
});
