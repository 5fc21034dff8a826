import { test } from "node:test";
import { tempFolder } from "../support/host.ts";
import {
  copyOfCheckout,
  newProject,
  onlyThisRuntime,
  packedCheckout,
  TARBALL,
} from "../support/install.ts";

async function installAndUse(location) {
  using home = tempFolder();
  await using project = await newProject({ "package.json": "{}" }, onlyThisRuntime(home.root));
  await project.run("bun", "add", location);
  await project.assertScriptWorks("bun", "run");
  await project.assertCommandWorks("bun", "--bun", "--silent", "run", "dream");
}

test("with only Bun, it installs from a fresh clone", async () => {
  using clone = copyOfCheckout();
  await installAndUse(clone.root);
});

test("with only Bun, it installs from a tarball that Bun has made", async () => {
  using checkout = await packedCheckout("bun", ["pm", "pack"]);
  await installAndUse(checkout.path(TARBALL));
});
