// Runs the samples of the README, the docs and the doc comments, and checks the pages' links.
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import * as core from "../../mod.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { formatBytes } from "../../src/base/text.ts";
import { runTyped } from "../support/command.ts";
import { ROOT, start, startScript, tempFolder } from "../support/host.ts";
import { blocksOf, filesUnder, openSampleWorld, PAGES, read } from "../support/manual.ts";

const modules = ["src", "io", "emulator", "cli"].flatMap(filesUnder).filter((file) =>
  file.endsWith(".ts")
);
const blocks = [...PAGES, "mod.ts", ...modules].flatMap((file) => {
  const text = file.endsWith(".md") ? read(file) : read(file).replace(/^ *\* ?/gm, "");
  const stem = file.replace(/\W/g, "_");
  return blocksOf(text).map((block, i) => ({ ...block, name: `${stem}_${i + 1}.ts` }));
});

test("every TypeScript sample type-checks and runs", async () => {
  const samples = blocks.filter(({ language }) => language.startsWith("ts"));
  assert.ok(samples.length > 30);
  // Inside the checkout, where the package's own name resolves.
  using scripts = tempFolder(
    Object.fromEntries(samples.map(({ name, code }) => [name, code])),
    join(ROOT, ".samples-"),
  );
  const paths = samples.map(({ name }) => scripts.path(name));
  const check = await start("deno", ["check", "--quiet", ...paths]).done;
  assert.equal(check.code, 0, check.stderr);

  await mapPooled(samples, 2, async ({ name, code: text }) => {
    await using world = await openSampleWorld({ withRuns: !text.includes("Client") });
    const sample = startScript("tests/support/run_sample.ts", [scripts.path(name)], world);
    const { code, stderr } = await sample.done;
    assert.equal(code, 0, `${name}: ${stderr}`);
    assert.doesNotMatch(stderr, /failed/, name);
  });
});

test("every dream command in a shell block succeeds", async () => {
  const scripts = blocks.filter(({ language }) => language === "sh")
    .map(({ code }) => code.replaceAll("\\\n", "").match(/^dream .*/gm)).filter(Boolean);
  assert.ok(scripts.length > 8);
  await mapPooled(scripts, 2, async (lines) => {
    await using world = await openSampleWorld({ withRuns: lines[0].startsWith("dream view") });
    for (const line of lines) {
      const { code, output } = await runTyped(line, world);
      assert.equal(code, 0, `${line}\n${output}`);
    }
  });
});

test("links lead to a file and a heading, and the README lists every page", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
    );
  for (const page of PAGES) {
    for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)/g)) {
      const target = file ? join(dirname(page), file) : page;
      assert.ok(existsSync(join(ROOT, target)), `${page} links to ${link}`);
      assert.ok(!anchor || anchorsOf(target).includes(anchor), `${page} links to ${link}`);
    }
    assert.ok(page === "README.md" || read("README.md").includes(`(${page})`), page);
  }
});

test("the manual gives every limit, every error's code and every example", () => {
  for (const [name, limit] of Object.entries(LIMITS)) {
    const figure = name.endsWith("Bytes") ? formatBytes(limit) : limit.toLocaleString("en");
    assert.ok(read("docs/limits.md").includes(figure), `${name} is ${figure}`);
  }
  for (const name of Object.keys(core).filter((name) => name.endsWith("Error"))) {
    assert.ok(read("docs/errors.md").includes(`\`${new core[name]("").code}\`, \`${name}\``), name);
  }
  for (const file of filesUnder("examples").filter((file) => !/demo|\/.*\//.test(file))) {
    assert.ok(read("docs/examples.md").includes(`(../${file})`), file);
  }
});
