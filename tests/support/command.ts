import { episodeFiles, tempFolder } from "./host.ts";
import { rig } from "./rig.ts";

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
