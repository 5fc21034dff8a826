import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { runTyped } from "../support/command.ts";
import { ROOT, RUN_SCRIPT, start, tempFolder } from "../support/host.ts";
import { blocksOf, read } from "../support/manual.ts";

test("each step of the tutorial prints what the page shows", async () => {
  const blocks = blocksOf(read("docs/tutorial.md"));
  const program = blocks.find(({ language }) => language === "ts").code;
  // Inside the checkout, where the package's own name resolves.
  using scripts = tempFolder({ "job.ts": program }, join(ROOT, ".samples-"));
  using folder = tempFolder();
  const here = { cwd: folder.root, env: { DREAM_BASE_URL: "http://127.0.0.1:1" } };

  async function outputOf(line) {
    if (line.startsWith("dream ")) return (await runTyped(line, here)).output;
    assert.equal(line, "deno run -A job.ts");
    const job = start(process.execPath, [...RUN_SCRIPT, scripts.path("job.ts")], here);
    const { stdout, stderr } = await job.done;
    return stdout + stderr;
  }
  const steps = blocks.filter(({ language }) => language === "console")
    .flatMap(({ code }) => code.split(/^\$ /m).slice(1));
  assert.ok(steps.length >= 10);
  for (const step of steps) {
    const [line] = step.split("\n");
    const output = (await outputOf(line)).replaceAll(folder.root, "/data")
      .replace(/127\.0\.0\.1:\d+/, "127.0.0.1:8080")
      // Only a slow machine prints the progress of so small an export.
      .replace(/^Exporting: .*\n/gm, "");
    assert.equal(`${line}\n${output}`, step);
  }
});
