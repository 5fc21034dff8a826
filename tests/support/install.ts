// For tests that install the package as users do, into empty projects outside the checkout.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { basename, join } from "node:path";
import process from "node:process";
import { episodeFiles, ROOT, start, tempFolder } from "./host.ts";
import { rig, rows } from "./rig.ts";

const { name, version, exports } = JSON.parse(readFileSync(join(ROOT, "deno.json"), "utf8"));
const specifiers = Object.keys(exports).map((entry) => name + entry.slice(1));
const IGNORED = /^(\.git|node_modules|dist|demo-output|\.cache|__pycache__|\.samples-.*|.*\.tgz)$/;

export const TARBALL = `dream-engine-${version}.tgz`;

/** The main job, in a script that also imports every entry point. */
export const JOB = `
${specifiers.map((specifier, i) => `import * as entry${i} from "${specifier}";`).join("\n")}
import process from "node:process";
import { Client } from "${name}";
import { framesFromDir, rolloutsToDir } from "${name}/io";

const rollouts = new Client().predictMany();
await framesFromDir("in").pipeThrough(rollouts).pipeTo(rolloutsToDir(process.argv[2]));
const entries = [${specifiers.map((_, i) => `entry${i}`)}];
console.log(\`\${(await rollouts.result).ok} \${entries.every((each) => Object.keys(each).length)}\`);
`;

/** Runs a program that must succeed, and resolves to its standard output. */
export async function succeed(command, args, options) {
  const env = { npm_config_audit: "false", npm_config_prefer_offline: "true", ...options.env };
  const { code, stdout, stderr } = await start(command, args, { ...options, env }).done;
  assert.equal(code, 0, `${command} ${args.join(" ")}\n${stdout}\n${stderr}`);
  return stdout.trim();
}

/** The checkout as it is now, without what git ignores, and so like a fresh clone. */
export function copyOfCheckout() {
  const folder = tempFolder();
  const filter = (path) => !IGNORED.test(basename(path));
  for (const entry of readdirSync(ROOT).filter(filter)) {
    cpSync(join(ROOT, entry), folder.path(entry), { recursive: true, filter });
  }
  return folder;
}

/** A copy of the checkout that holds the tarball, which this command has made. */
export async function packedCheckout(command, args) {
  const checkout = copyOfCheckout();
  symlinkSync(join(ROOT, "node_modules"), checkout.path("node_modules"));
  await succeed(command, args, { cwd: checkout.root });
  return checkout;
}

/** Variables for a machine that has no program but the runtime of this test. */
export function onlyThisRuntime(folder) {
  mkdirSync(folder, { recursive: true });
  symlinkSync(process.execPath, join(folder, globalThis.Deno ? "deno" : "bun"));
  // `bun run` sets the last two, and another `bun run` would take them to mean that Node is there.
  return { PATH: folder, FAIL_ON_SKIP: "", NODE: undefined, npm_node_execpath: undefined };
}

/** An empty project with three episodes, and an emulator for them. */
export async function newProject(files = {}, variables = {}) {
  const folder = tempFolder({ ...episodeFiles(rows(3)), "job.js": JOB, ...files });
  const server = await rig().emulator.listen();
  const env = { DREAM_BASE_URL: server.url, ...variables };
  const run = (command, ...args) => succeed(command, args, { cwd: folder.root, env });
  const newFolder = () => `out-${crypto.randomUUID()}`;
  return {
    path: folder.path,
    run,
    /** Checks that the main job works as a script, which is started with these words. */
    async assertScriptWorks(...launch) {
      assert.equal(await run(...launch, "job.js", newFolder()), "3 true");
    },
    /** Checks that the main job works as the command, which is started with these words. */
    async assertCommandWorks(...launch) {
      assert.equal(JSON.parse(await run(...launch, "run", "in", newFolder(), "--json")).ok, 3);
    },
    [Symbol.asyncDispose]: () => server.close().then(folder[Symbol.dispose]),
  };
}
