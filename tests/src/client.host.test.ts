import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { Client } from "../../mod.ts";
import { startScript } from "../support/host.ts";
import { runWithFlags } from "../support/permissions.ts";
import { npy, png, rig } from "../support/rig.ts";

const SCRIPT = "tests/support/print_config.ts";

test("Client reads the vendor's variables, in the vendor's order", async () => {
  const read = async (env) => (await startScript(SCRIPT, [], { env }).done).stdout.trim();
  const [both, legacy] = await Promise.all([
    read({ DREAM_API_KEY: "new\n", DREAM_ENGINE_API_KEY: "old", DREAM_BASE_URL: "localhost:9/" }),
    read({ DREAM_API_KEY: "", DREAM_ENGINE_API_KEY: "old", DREAM_BASE_URL: "" }),
  ]);
  assert.equal(both, "http://localhost:9/healthz Bearer new");
  assert.equal(legacy, "https://api.dreamengines.run/healthz Bearer old");
});

test("Client needs no permission on Deno", { skip: !globalThis.Deno }, async () => {
  const { stdout, stderr } = await runWithFlags([], SCRIPT, { env: { DREAM_API_KEY: "key" } });
  assert.equal(stdout.trim(), "https://api.dreamengines.run/healthz undefined");
  assert.match(stderr, /^dream: Using the paid service[^\n]*\n$/);
});

test("printing a client or a rollout shows no secret", async () => {
  assert.doesNotMatch(inspect(new Client({ apiKey: "dre_secret" }), { depth: 10 }), /secret/);
  const rollout = await (await rig().client.models.active()).predict({
    startFrame: png(),
    actions: npy(),
  });
  assert.doesNotMatch(
    inspect(rollout, { depth: 10 }) + (globalThis.Bun?.inspect(rollout) ?? ""),
    /signature/,
  );
});
