// Every TypeScript sample in the README, the docs and the doc comments is type-checked. Those not
// fenced as `ts no-run` are also run, against the emulator.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { encodeNpy, encodePng, examples } from "../../mod.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { formatBytes } from "../../src/base/text.ts";
import { episodeFiles, ROOT, start, tempFolder } from "../support/host.ts";
import { rig } from "../support/rig.ts";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const under = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`);
const pages = ["README.md", ...under("docs").filter((file) => file.endsWith(".md"))];
const modules = [
  "mod.ts",
  ...["src", "io", "emulator", "cli"].flatMap(under).filter((file) => file.endsWith(".ts")),
];

const samples = [...pages, ...modules].flatMap((file) => {
  const text = file.endsWith(".md") ? read(file) : read(file).replace(/^ *\* ?/gm, "");
  return [...text.matchAll(/^```ts( no-run)?\n([^]*?)^```/gm)].map(([, noRun, code], i) => ({
    name: `${file.replace(/\W/g, "_")}_${i + 1}.ts`,
    runs: !noRun,
    code,
  }));
});

test("every sample type-checks, and runs on the emulator if it can", async () => {
  // Inside the checkout, where the package's own name resolves.
  using scripts = tempFolder(
    Object.fromEntries(samples.map(({ name, code }) => [name, code])),
    join(ROOT, ".samples-"),
  );
  const check = await start("deno", [
    "check",
    "--quiet",
    ...samples.map(({ name }) => scripts.path(name)),
  ]).done;
  assert.equal(check.code, 0, check.stderr);

  const { startFrame, actions } = examples.dreamdojoGrasp();
  const episode = {
    rowId: "grasp",
    frameBytes: await encodePng(startFrame),
    actionsBytes: encodeNpy(actions),
  };
  const files = {
    ...episodeFiles([episode], "episodes"),
    "frame.png": episode.frameBytes,
    "actions.npy": episode.actionsBytes,
  };
  await using server = await rig({ model: {} }).emulator.listen();
  const runnable = samples.filter(({ runs }) => runs);
  assert.ok(runnable.length > 15);
  await mapPooled(runnable, 2, async ({ name }) => {
    using folder = tempFolder(files);
    const here = {
      cwd: folder.root,
      env: { DREAM_BASE_URL: server.url, DREAM_API_KEY: "dre_key" },
    };
    const { code, stderr } = await start("deno", ["run", "-A", scripts.path(name)], here).done;
    assert.equal(code, 0, `${name}: ${stderr}`);
  });
});

test("links lead somewhere, the README lists every page, and the limits page is true", () => {
  for (const page of pages) {
    for (const [, target] of read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)) {
      assert.ok(existsSync(join(ROOT, dirname(page), target)), `${page} links to ${target}`);
    }
    assert.ok(
      page === "README.md" || read("README.md").includes(`(${page})`),
      `the README lacks ${page}`,
    );
  }
  for (const [name, limit] of Object.entries(LIMITS)) {
    const figure = name.endsWith("Bytes") ? formatBytes(limit) : limit.toLocaleString("en");
    assert.ok(read("docs/limits.md").includes(figure), `${name} is ${figure}`);
  }
});
