import { join } from "node:path";
import type { Command } from "commander";
import { DirStore } from "../../io/store/dir_store.ts";
import { saveFile } from "../../src/base/files.ts";
import { describe } from "../../src/base/text.ts";
import { UsageError } from "../exit.ts";
import { withExamples } from "../flags.ts";
import { printMessage, suggestCommand } from "../output.ts";

/** Adds `dream example`. */
export function addExample(program: Command): void {
  const command = program.command("example")
    .summary("write made-up episodes to try the other commands on")
    .description("Write made-up episodes to FOLDER. It needs no key, and costs nothing.")
    .argument("<FOLDER>", "a new or empty folder")
    .option("--lerobot", "write a LeRobot recording of a GR-1, and not paired files");
  withExamples(command, ["dream example episodes", "dream example recording --lerobot"])
    .action(writeExample);
}

async function writeExample(folder: string, { lerobot }: { lerobot?: boolean }): Promise<void> {
  if (/^(s3|hf|https?):\/\//i.test(folder)) {
    throw new UsageError("Cannot write the example: expected a local folder, received an address");
  }
  const store = new DirStore(folder);
  for await (const { key } of store.list("")) {
    if (key.startsWith(".")) continue;
    throw new UsageError(
      `Cannot write the example: ${describe(folder)} already holds ${describe(key)}. ` +
        "Name a new or empty folder",
    );
  }
  const { EPISODE_COUNTS, pairedFiles, recordingFiles } = await import("../example_files.ts");
  for await (const [path, bytes] of lerobot ? recordingFiles() : pairedFiles()) {
    await saveFile(join(store.uri, path), bytes);
  }
  const episodes = lerobot ? EPISODE_COUNTS.recording : EPISODE_COUNTS.pairs;
  printMessage(`${episodes} made-up episodes, in ${store.uri}`);
  const robotFlags = lerobot ? ["--robot", "gr1"] : [];
  suggestCommand("To price them", "dream", "estimate", folder, ...robotFlags, "--emulator");
}
