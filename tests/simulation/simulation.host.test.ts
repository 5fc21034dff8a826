import assert from "node:assert/strict";
import { test } from "node:test";
import { startScript } from "../support/host.ts";

// The simulation replaces the clock, so it runs in a process of its own.
test("the promises about money hold through random faults, and a seed replays alike", async () => {
  const runs = [1, 2].map(() => startScript("tests/simulation/main.ts", ["40", "69"]).done);
  const [first, second] = await Promise.all(runs);
  assert.match(first.stdout, /^30 seeds passed, 0 failed/);
  assert.equal(second.stdout, first.stdout);
});
