import assert from "node:assert/strict";
import { test } from "node:test";
import { tempFolder } from "../support/host.ts";
import { copyOfCheckout, JOB, newProject, onlyThisRuntime } from "../support/install.ts";

test("with only Deno, a project links a fresh clone, and the command installs from it", async () => {
  using clone = copyOfCheckout();
  using home = tempFolder();
  // The last line fails to be an error if the types have come out as `any`.
  const typed = `${JOB}// @ts-expect-error\nnew Client({ timeoutMs: "1" });`;
  await using project = await newProject({ "typed.ts": typed }, onlyThisRuntime(home.path("path")));
  await project.run("deno", "link", clone.root);
  await project.assertScriptWorks("deno", "run", "-A");
  await project.run("deno", "check", "typed.ts");
  await project.assertCommandWorks("deno", "run", "-A", "@dream/engine/cli");

  const flags = ["--global", "--allow-all", "--name", "dream", "--root", home.root];
  const files = ["--config", clone.path("deno.json"), clone.path("cli/mod.ts")];
  await project.run("deno", "install", ...flags, ...files);
  await project.assertCommandWorks(home.path("bin/dream"));
});

test("deno.json lets a linked clone find every dependency", async () => {
  const read = async (file) => JSON.parse(await Deno.readTextFile(file));
  const { dependencies } = await read("package.json");
  const imports = Object.entries(dependencies).map((
    [name, range],
  ) => [name, `npm:${name}@${range}`]);
  assert.deepEqual((await read("deno.json")).imports, Object.fromEntries(imports));
});
