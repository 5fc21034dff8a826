import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { startScript, tempFolder } from "../support/host.ts";
import { rig } from "../support/rig.ts";

test("the demo makes 16 videos, and uses no server even when one is set", async () => {
  using folder = tempFolder();
  const { emulator } = rig();
  await using server = await emulator.listen();
  const env = { DREAM_BASE_URL: server.url, DREAM_API_KEY: "dre_key" };
  const { stdout } = await startScript("examples/demo.ts", [], {
    env,
    cwd: folder.root,
  }).done;
  assert.match(stdout, /784 frames, \$0\.3920.*view demo-output\/rollouts\n$/s);
  assert.deepEqual([
    readdirSync(folder.path("demo-output/rollouts/videos")).length,
    emulator.requests,
  ], [16, []]);
});
