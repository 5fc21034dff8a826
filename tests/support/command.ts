import { episodeFiles, startDream, tempFolder } from "./host.ts";
import { rig, until } from "./rig.ts";

/** Makes a folder of episodes, an emulator over HTTP, and the options to run `dream` with both. */
export async function setUpCommand(episodes, options) {
  const folder = tempFolder(episodeFiles(episodes));
  const { emulator, ledger } = rig(options);
  const server = await emulator.listen();
  async function dispose() {
    await server.close();
    folder[Symbol.dispose]();
  }
  const spawnOptions = { cwd: folder.root, env: { DREAM_BASE_URL: server.url } };
  return { folder, emulator, ledger, spawnOptions, [Symbol.asyncDispose]: dispose };
}

/**
 * Runs a `dream` command as a page gives it. A server is started on a free port, and is stopped with
 * Ctrl-C once it is ready. The output is standard output, and then standard error.
 */
export async function runTyped(line, options) {
  const args = line.replace(/#.*/, "").trim().split(/\s+/).slice(1);
  const isServer = ["view", "emulator"].includes(args[0]);
  await using command = startDream(isServer ? [...args, "--port", "0"] : args, options);
  if (isServer) {
    const { output, child } = command;
    await until(() => output.stderr.includes("Ctrl-C") || child.exitCode !== null);
    if (child.exitCode === null) command.signal("SIGINT");
  }
  const { code, stdout, stderr } = await command.done;
  return { code, output: stdout + stderr };
}
