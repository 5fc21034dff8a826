// For tests that need a disk or a subprocess.
import { spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A folder that goes at the end of a `using` block. */
export function tempFolder(files = {}, prefix = join(tmpdir(), "dream-test-")) {
  const root = realpathSync(mkdtempSync(prefix));
  const path = (...parts) => join(root, ...parts);
  function write(more) {
    for (const [name, content] of Object.entries(more)) {
      mkdirSync(dirname(path(name)), { recursive: true });
      writeFileSync(path(name), content);
    }
  }
  write(files);
  return {
    root,
    path,
    write,
    [Symbol.dispose]: () => rmSync(root, { recursive: true, force: true }),
  };
}

/** The files of some rows, by path. */
export function episodeFiles(rows, folder = "in") {
  return Object.fromEntries(rows.flatMap(({ rowId, frameBytes, actionsBytes }) => [
    [`${folder}/${rowId}.png`, frameBytes],
    [`${folder}/${rowId}.npy`, actionsBytes],
  ]));
}

/** Starts a program. `done` resolves when it ends; disposing kills it. */
export function start(command, args, { env, cwd = ROOT } = {}) {
  const child = spawn(command, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => output[name] += text);
  }
  const done = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code) => resolve({ code, ...output }));
  });
  async function stop() {
    if (child.exitCode === null && child.signalCode === null) child.kill("SIGKILL");
    await done;
  }
  // Not `child.kill`, after which Deno reports the signal in place of the exit code.
  const signal = (name) => process.kill(child.pid, name);
  return { child, output, done, signal, [Symbol.asyncDispose]: stop };
}

/** The arguments with which the runtime of this test runs a TypeScript file. */
export const RUN_SCRIPT = globalThis.Deno
  ? ["run", "-A", "--config", join(ROOT, "deno.json")]
  : globalThis.Bun
  ? ["run"]
  : ["--import", join(ROOT, "tools/node_modules/tsx/dist/loader.mjs")];

/** Starts a TypeScript file on the runtime that is running this test. */
export function startScript(file, args = [], options) {
  return start(process.execPath, [...RUN_SCRIPT, join(ROOT, file), ...args], options);
}

/** Starts the `dream` command. */
export function startDream(args, options) {
  return startScript("cli/bin.ts", args, options);
}

/** Runs the `dream` command to its end. */
export function dream(args, options) {
  return startDream(args, options).done;
}
