// Installs the package as users do, into empty projects outside the checkout.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { bundle, startWorker } from "../../tools/workerd.ts";
import { episodeFiles, ROOT, start, tempFolder } from "../support/host.ts";
import { rig, rows } from "../support/rig.ts";

const { name, version, exports } = JSON.parse(readFileSync(join(ROOT, "deno.json"), "utf8"));
const specifiers = Object.keys(exports).map((entry) => name + entry.slice(1));

const JOB = `
${specifiers.map((specifier, i) => `import * as entry${i} from "${specifier}";`).join("\n")}
import { Client } from "${name}";
import { framesFromDir, rolloutsToDir } from "${name}/io";

const result = await new Client().predictMany(framesFromDir("in"), rolloutsToDir(process.argv[2]));
console.log(result.ok, [${
  specifiers.map((_, i) => `entry${i}`)
}].every((entry) => Object.keys(entry).length > 0));
`;

const WORKER = `
import { Client } from "${name}";
import { framesFromR2, rolloutsToR2 } from "${name}/io/r2";

export default {
  async fetch(_, { BUCKET, URL }) {
    const client = new Client({ baseUrl: URL });
    return Response.json(await client.predictMany(framesFromR2(BUCKET, { prefix: "in" }), rolloutsToR2(BUCKET, { prefix: "out" })));
  },
};`;

async function succeed(command, args, options) {
  const { code, stdout, stderr } = await start(command, args, {
    ...options,
    env: { npm_config_audit: "false", npm_config_prefer_offline: "true", ...options.env },
  }).done;
  assert.equal(code, 0, `${command} ${args.join(" ")}\n${stdout}\n${stderr}`);
  return stdout.trim();
}

/** The checkout as it is now, without what git ignores. */
async function copyOfCheckout() {
  const folder = tempFolder();
  const files = await succeed("git", [
    "ls-files",
    "-z",
    "--cached",
    "--others",
    "--exclude-standard",
  ], { cwd: ROOT });
  for (const file of files.split("\0")) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), folder.path(file));
  }
  return folder;
}

async function installAndUse(location) {
  const episodes = episodeFiles(rows(3));
  // The last line fails to be an error if the types have come out as `any`.
  const typed = `${JOB}// @ts-expect-error\nnew Client({ timeoutMs: "1" });`;
  using project = tempFolder({
    ...episodes,
    "package.json": '{"type":"module"}',
    "job.js": JOB,
    "typed.ts": typed,
    "worker.js": WORKER,
  });
  await using server = await rig().emulator.listen();
  const here = { cwd: project.root, env: { DREAM_BASE_URL: server.url } };
  await succeed("npm", ["install", location], here);
  const shipped = readdirSync(project.path("node_modules", name)).filter((file) =>
    file !== "node_modules"
  ).sort();
  assert.deepEqual(shipped, [
    "LICENSE",
    "README.md",
    "cli",
    "dist",
    "docs",
    "emulator",
    "io",
    "mod.ts",
    "package.json",
    "src",
  ]);

  for (const [runtime, ...flags] of [["deno", "run", "-A"], ["bun"], ["node"]]) {
    assert.equal(await succeed(runtime, [...flags, "job.js", `out-${runtime}`], here), "3 true");
  }
  assert.equal(
    JSON.parse(
      await succeed(
        project.path("node_modules/.bin/dream"),
        ["run", "in", "out-node", "--json"],
        here,
      ),
    ).reused,
    3,
  );

  const types = [
    "--noEmit",
    "--strict",
    "--module",
    "nodenext",
    "--target",
    "esnext",
    "--typeRoots",
    join(ROOT, "node_modules/@types"),
    "--types",
    "node",
  ];
  await succeed(join(ROOT, "node_modules/.bin/tsc"), [...types, "typed.ts"], here);

  const script = await bundle({
    absWorkingDir: project.root,
    entryPoints: ["worker.js"],
    alias: {},
  });
  const worker = startWorker(script, { r2Buckets: ["BUCKET"], bindings: { URL: server.url } });
  try {
    const bucket = await worker.getR2Bucket("BUCKET");
    for (const [key, bytes] of Object.entries(episodes)) await bucket.put(key, bytes);
    assert.equal((await (await worker.dispatchFetch("http://worker/")).json()).ok, 3);
  } finally {
    await worker.dispose();
  }
}

test("installed from a packed tarball, it runs on Deno, Bun, Node and Workers", async () => {
  using checkout = await copyOfCheckout();
  symlinkSync(join(ROOT, "node_modules"), checkout.path("node_modules"));
  await succeed("npm", ["pack"], { cwd: checkout.root });
  await installAndUse(checkout.path(`dream-engine-${version}.tgz`));
});

test("installed from a git URL, it runs on Deno, Bun, Node and Workers", async () => {
  using checkout = await copyOfCheckout();
  const identity = [
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "-c",
    "commit.gpgsign=false",
  ];
  for (const args of [["init"], ["add", "."], [...identity, "commit", "-m", "test"]]) {
    await succeed("git", args, { cwd: checkout.root });
  }
  await installAndUse(`git+file://${checkout.root}`);
});
