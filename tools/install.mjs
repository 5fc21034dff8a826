// Installs the dependencies with the package manager that the user started: Deno, Bun or npm. All
// three take their versions from package-lock.json. This is JavaScript, because Node 20 runs it.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";

// `bun run` starts a script with Node if Node is installed, so the runtime does not show it.
const isBunScript = process.env.npm_config_user_agent?.startsWith("bun/");

/** The package manager in use, and the path of its program. */
export const manager = globalThis.Deno
  ? { name: "deno", path: process.execPath }
  : isBunScript || globalThis.Bun
  ? { name: "bun", path: isBunScript ? process.env.npm_execpath : process.execPath }
  : { name: "npm", path: "npm" };

const INSTALL = {
  // Deno reads package-lock.json only while it creates a deno.lock.
  deno: ["install", "--quiet", "--lock=deno.lock"],
  bun: ["install", "--silent", "--no-save", "--ignore-scripts"],
  npm: ["ci", "--no-audit", "--no-fund", "--loglevel=error"],
};
const WITHOUT_DEV = { deno: ["--prod"], bun: ["--production"], npm: ["--omit=dev"] };
const WITH_DEV = { deno: [], bun: [], npm: ["--include=dev"] };

/** Runs a program, and exits with its code if it fails. */
export function runOrExit(command, args, options) {
  const { status, error } = spawnSync(command, args, {
    stdio: "inherit",
    shell: process.platform === "win32" && command === "npm",
    ...options,
  });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

/** Installs a folder's dependencies, unless those of the same lock file are installed already. */
export function install(folder, { withDev }) {
  const lock = readFileSync(join(folder, "package-lock.json"), "utf8");
  const copyOfLock = (hasDev) => join(folder, "node_modules", hasDev ? ".all.json" : ".prod.json");
  const isCurrent = (path) => existsSync(path) && readFileSync(path, "utf8") === lock;
  if (isCurrent(copyOfLock(true)) || isCurrent(copyOfLock(withDev))) return;

  console.error(`Installing the dependencies of ${folder} with ${manager.name}...`);
  rmSync(join(folder, "node_modules"), { recursive: true, force: true });
  const flags = (withDev ? WITH_DEV : WITHOUT_DEV)[manager.name];
  runOrExit(manager.path, [...INSTALL[manager.name], ...flags], { cwd: folder });
  rmSync(join(folder, "deno.lock"), { force: true });
  writeFileSync(copyOfLock(withDev), lock);
}
