import assert from "node:assert/strict";
import { test } from "node:test";
import { start, tempFolder } from "../support/host.ts";
import { copyOfCheckout, onlyThisRuntime, succeed } from "../support/install.ts";

const [runtime, task, other] = globalThis.Deno ? ["deno", "task", "bun"] : ["bun", "run", "deno"];

test("with only this runtime, a fresh clone runs the demo and tests, and names what it skips", async () => {
  using clone = copyOfCheckout();
  using programs = tempFolder();
  const here = { cwd: clone.root, env: onlyThisRuntime(programs.root) };
  const demo = await succeed(runtime, [task, "demo"], here);
  assert.match(demo, new RegExp(`16 videos in .*${runtime} ${task} dream view`, "s"));

  const args = [task, "test", "tests/src/api/billing"];
  const report = await succeed(runtime, args, here);
  assert.match(report, new RegExp(`^${runtime} ok .*^[1-9]\\d* passed, 0 failed$`, "ms"));
  assert.match(report, new RegExp(`^${other} skipped, because it needs ${other}. Install`, "m"));
  assert.match(report, /^node skipped, .*nodejs.org/m);

  const inCi = await start(runtime, args, { ...here, env: { ...here.env, FAIL_ON_SKIP: "1" } })
    .done;
  assert.equal(inCi.code, 1);
  assert.match(await succeed(runtime, [task, "test:interop"], here), /skipped.*python.org/);
});
