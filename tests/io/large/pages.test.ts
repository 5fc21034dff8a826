// A source of paired files must give the same rows in pages, from any cursor, as in one listing.
import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { fuzzing } from "../../support/fuzzing.ts";
import { largeJob, numbered } from "../../support/large_job.ts";
import { collect, ids, npy, png, text } from "../../support/rig.ts";
import { openSite, testOnEveryStore } from "../../support/stores.ts";
import { framesFromStore } from "../../../io/sources/files/store_source.ts";
import { DirStore } from "../../../io/store/dir_store.ts";
import { compareKeys, listAll } from "../../../io/store/store.ts";
import { onWorkers } from "../../support/servers.ts";

const piece = fc.constantFrom("a", "A", "b", "-", ".", "0", " ", "/", "\uff5e", "\u{1f916}", "z");
const stem = fc.array(piece, { minLength: 1, maxLength: 4 }).map((pieces) => pieces.join(""))
  .filter((name) => !/(^|\/)[./]|\/$/.test(name));

const LAYOUTS = {
  "side by side": [{}, (id) => [`${id}.png`, `${id}.npy`, `${id}.jpg`, `${id}.npz`, `${id}.txt`]],
  "in a folder each": [
    { frameGlob: "**/frame.png", actionsGlob: "**/actions.npy" },
    (id) =>
      ["frame.png", "actions.npy", "Frame.png", "notes.txt", "state.npy"].map((name) =>
        `${id}/${name}`
      ),
  ],
  "in two folders": [
    { frameGlob: "rgb/**/*.{png,jpg}", actionsGlob: "act/**/*.npy" },
    (id) => [`rgb/${id}.png`, `act/${id}.npy`, `rgb/${id}.jpg`, `act/${id}.txt`, `depth/${id}.png`],
  ],
};

const describeRows = (rows) =>
  rows.map(({ pair: { rowId, frame, actions, problem } }) =>
    JSON.stringify([rowId, problem ?? [frame.key, actions?.key]])
  ).sort();

for (const [name, [options, filesOf]] of Object.entries(LAYOUTS)) {
  test(`files ${name} pair alike for any page size and cursor`, async () => {
    const usual = fc.constant([true, true]);
    const present = fc.oneof(usual, usual, fc.array(fc.boolean(), { minLength: 5, maxLength: 5 }));
    const episodes = fc.array(fc.tuple(stem, present), { maxLength: 25, size: "max" });
    await fc.assert(
      fc.asyncProperty(episodes, fc.integer({ min: 1, max: 9 }), stem, async (all, size, any) => {
        const job = largeJob({ filesPerPage: size });
        for (const [id, isPresent] of [["m", [true, true]], ...all]) {
          for (const key of filesOf(id).filter((_, i) => isPresent[i])) job.put(`in/${key}`, png());
        }
        const source = job.source(options);
        const list = (cursor) => collect(source.listFrom({ cursor, onWarning() {} }));
        const expected = describeRows(await source.list({ onWarning() {} }));
        const pages = await list();
        for (const cursor of [undefined, any, `${any}.o`, ...pages.map((page) => page.cursor)]) {
          assert.deepEqual(
            describeRows((await list(cursor)).flatMap(({ rows }) => rows)),
            expected,
          );
        }
      }),
      fuzzing(60),
    );
  });

  test(`files ${name} are listed only as far as pages are asked for`, async () => {
    const job = largeJob({ filesPerPage: 1000 });
    for (const id of numbered(3000)) {
      for (const key of filesOf(id).slice(0, 2)) job.put(`in/${key}`, new Uint8Array(1));
    }
    const firstPage = async (cursor) => {
      for await (const page of job.source(options).listFrom({ cursor })) return page;
    };
    const first = await firstPage();
    const second = await firstPage(first.cursor);
    assert.deepEqual(ids([...first.rows, ...second.rows]), numbered(998));
    assert.ok(job.calls.length <= 16, job.calls.join());
  });
}

test("a metadata file gives its columns to frames that are listed before it", async () => {
  const job = largeJob({ filesPerPage: 3 });
  const inFolder = (folder) => numbered(4).map((id) => `${folder}/${id}`);
  job.addPairs(["a", "b", "c"].flatMap(inFolder));
  const lines = numbered(4).map((id) => `${id}.png,pick`);
  job.put("in/b/metadata.csv", text(["file_name,task", ...lines].join("\n")));
  const cursors = (await collect(job.source().listFrom())).map(({ cursor }) => cursor);
  for (const cursor of cursors) {
    const listed = (await collect(job.source().listFrom({ cursor }))).flatMap(({ rows }) => rows);
    const rows = await Promise.all(listed.map((row) => row.read()));
    assert.equal(rows.length, 12);
    assert.deepEqual(ids(rows.filter(({ metadata }) => metadata.task === "pick")), inFolder("b"));
  }
});

testOnEveryStore("a long listing still warns of actions that have no frame", async (site) => {
  const files = numbered(6).flatMap((id) => [[`${id}.png`, png()], [`${id}.npy`, npy()]]);
  await site.write(Object.fromEntries([...files, ["a.npy", npy()], ["a.webp", png()]]));
  const warnings = [];
  const source = framesFromStore(site.store, { metadataOf: () => ({}), filesPerPage: 3 });
  const pages = await collect(source.listFrom({ onWarning: (warning) => warnings.push(warning) }));
  assert.deepEqual(ids(pages.flatMap(({ rows }) => rows)), numbered(6));
  assert.match(warnings.join(), /^Left out 1 actions file .*"a\.webp" is not a PNG/);
});

test("a folder of many names lists in the order of a bucket", { skip: onWorkers }, async () => {
  await using site = await openSite("folder");
  const names = Array.from({ length: 9000 }, (_, i) => (i * 7919 % 9000).toString(36));
  const keys = [...names.map((name) => `${name}.a`), "1/x", "1-/x", "1.a-/x", "zz/x"];
  await site.write(Object.fromEntries(keys.map((key) => [`d/${key}`, new Uint8Array()])));
  const list = async (after) =>
    (await listAll(new DirStore(`${site.store.uri}/d`), "", { after })).map(({ key }) => key);
  keys.sort(compareKeys);
  assert.deepEqual(await list(), keys);
  assert.deepEqual(await list("1-/x"), keys.slice(keys.indexOf("1-/x") + 1));
});
