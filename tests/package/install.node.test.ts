import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { ROOT } from "../support/host.ts";
import { JOB, newProject, packedCheckout, TARBALL } from "../support/install.ts";

const SHIPPED = "LICENSE README.md bin cli deno.json dist docs emulator io mod.ts package.json src";

test("npm installs a tarball that runs on Node, has types and holds only what users need", async () => {
  using checkout = await packedCheckout("npm", ["pack"]);
  // The last line fails to be an error if the types have come out as `any`.
  const typed = `${JOB}// @ts-expect-error\nnew Client({ timeoutMs: "1" });`;
  await using project = await newProject({
    "package.json": '{"type":"module"}',
    "typed.ts": typed,
  });
  await project.run("npm", "install", checkout.path(TARBALL));
  const shipped = readdirSync(project.path("node_modules/@dream/engine"));
  assert.equal(shipped.filter((file) => file !== "node_modules").sort().join(" "), SHIPPED);
  await project.assertScriptWorks("node");
  await project.assertCommandWorks(project.path("node_modules/.bin/dream"));

  await project.run(
    join(ROOT, "node_modules/.bin/tsc"),
    ...["--noEmit", "--strict", "--module", "nodenext", "--target", "esnext"],
    ...["--typeRoots", join(ROOT, "node_modules/@types"), "--types", "node", "typed.ts"],
  );
});
