// Installs that are made with one program and used with another.
import assert from "node:assert/strict";
import { test } from "node:test";
import { bundle, startWorker } from "../../tools/workerd.ts";
import { episodeFiles } from "../support/host.ts";
import {
  copyOfCheckout,
  newProject,
  packedCheckout,
  succeed,
  TARBALL,
} from "../support/install.ts";
import { rig, rows } from "../support/rig.ts";

const MANIFEST = { "package.json": '{"type":"module"}' };
const WORKER = `
import { Client } from "@dream/engine";
import { framesFromR2, rolloutsToR2 } from "@dream/engine/io/r2";

export default {
  async fetch(_, { BUCKET, URL }) {
    const ends = [framesFromR2(BUCKET, { prefix: "in" }), rolloutsToR2(BUCKET, { prefix: "out" })];
    return Response.json(await new Client({ baseUrl: URL }).predictMany(...ends));
  },
};`;

async function assertWorkerWorks(project) {
  await using server = await rig().emulator.listen();
  const script = await bundle({
    absWorkingDir: project.path(),
    entryPoints: ["worker.js"],
    alias: {},
  });
  const worker = startWorker(script, { r2Buckets: ["BUCKET"], bindings: { URL: server.url } });
  try {
    const bucket = await worker.getR2Bucket("BUCKET");
    for (const [key, bytes] of Object.entries(episodeFiles(rows(3)))) await bucket.put(key, bytes);
    assert.equal((await (await worker.dispatchFetch("http://worker/")).json()).ok, 3);
  } finally {
    await worker.dispose();
  }
}

async function installWithNpmAndUse(location) {
  await using project = await newProject({ ...MANIFEST, "worker.js": WORKER });
  await project.run("npm", "install", location);
  for (const launch of [["deno", "run", "-A"], ["bun", "run"], ["node"]]) {
    await project.assertScriptWorks(...launch);
    await project.assertCommandWorks(...launch, "node_modules/.bin/dream");
  }
  await assertWorkerWorks(project);
}

test("a tarball runs on Deno, Bun, Node and Workers, and Deno links it unpacked", async () => {
  using checkout = await packedCheckout("npm", ["pack"]);
  await installWithNpmAndUse(checkout.path(TARBALL));

  await using project = await newProject();
  await project.run("tar", "-xzf", checkout.path(TARBALL));
  await project.run("deno", "link", "package");
  await project.assertScriptWorks("deno", "run", "-A");
  await project.assertCommandWorks("deno", "run", "-A", "@dream/engine/cli");
});

test("a git URL installs with npm and with Bun, and runs on Deno, Bun, Node and Workers", async () => {
  using checkout = copyOfCheckout();
  const settings = ["user.name=test", "user.email=test@example.com", "commit.gpgsign=false"];
  const commit = [...settings.flatMap((setting) => ["-c", setting]), "commit", "-m", "test"];
  for (const args of [["init"], ["add", "."], commit]) {
    await succeed("git", args, { cwd: checkout.root });
  }
  await installWithNpmAndUse(`git+file://${checkout.root}`);

  await using project = await newProject(MANIFEST);
  await project.run("bun", "add", `git+file://${checkout.root}`);
  await project.assertScriptWorks("bun", "run");
  await project.assertCommandWorks("bun", "--bun", "--silent", "run", "dream");
  await assert.rejects(project.run("bun", "run", "dream"), /Run it on Bun with "bun --bun run/);
});
