// Installs both manifests if they have changed, then runs a command with the tools on its PATH.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const tools = fileURLToPath(new URL(".", import.meta.url));
const root = join(tools, "..");

function run(command, args, options) {
  const { status, error } = spawnSync(command, args, {
    stdio: "inherit",
    shell: process.platform === "win32",
    ...options,
  });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

for (const folder of [root, tools]) {
  const wanted = readFileSync(join(folder, "package-lock.json"), "utf8");
  const receipt = join(folder, "node_modules", ".installed-lock.json");
  if (existsSync(receipt) && readFileSync(receipt, "utf8") === wanted) continue;
  run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund", "--loglevel=error"], {
    cwd: folder,
  });
  writeFileSync(receipt, wanted);
}

const [command, ...args] = process.argv.slice(2);
const PATH = [join(tools, "node_modules", ".bin"), process.env.PATH].join(delimiter);
run(command, args, {
  cwd: root,
  env: { ...process.env, PATH, AWS_EC2_METADATA_DISABLED: "true", DENO_NO_UPDATE_CHECK: "1" },
});
