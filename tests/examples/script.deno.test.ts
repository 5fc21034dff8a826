import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { episodeFiles, ROOT, tempFolder } from "../support/host.ts";
import { flagsIn, runWithFlags } from "../support/permissions.ts";
import { rig, rows } from "../support/rig.ts";

test("the Deno script runs with just the permissions that it names", async () => {
  using folder = tempFolder(episodeFiles(rows(3), "episodes"));
  await using server = await rig({ apiKey: "dre_key" }).emulator.listen();
  const script = `${ROOT}/examples/deno_script.ts`;
  const flags = flagsIn(readFileSync(script, "utf8"));
  const env = { DREAM_BASE_URL: server.url, DREAM_API_KEY: "dre_key" };
  const { stdout, stderr } = await runWithFlags(flags, script, { env, cwd: folder.root });
  assert.deepEqual([stderr, stdout], ["", "3 new, 0 reused, 0 failed: $0.0075\n"]);
});
