import type { Command } from "commander";
import {
  checkExport,
  type ExportOptions,
  type ExportProgress,
  exportRun,
} from "../../io/export/export_lerobot.ts";
import { LOCATIONS } from "../../io/store/locate.ts";
import { terminal } from "../../src/base/host.ts";
import { count } from "../../src/base/text.ts";
import { withUsageErrors } from "../exit.ts";
import { withExamples } from "../flags.ts";
import { commitWithLibrary } from "../hub_commit.ts";
import { withLayoutFlags } from "../locations.ts";
import { printJson, printMessage, printWarning } from "../output.ts";

interface ExportFlags extends ExportOptions {
  readonly progress: boolean;
  readonly json?: boolean;
}

// A log gets a line now and then, where a terminal has one line that is redrawn.
const LOG_EVERY_MS = 10_000;

/** Adds `dream export`. */
export function addExport(program: Command): void {
  const command = program.command("export")
    .summary("write a run as a LeRobot dataset to train on")
    .description(
      "Write each rollout in DEST as an episode of a LeRobot v3.0 dataset. " +
        "It buys nothing and needs no API key.",
    )
    .argument("<DEST>", `the run's destination: ${LOCATIONS}`)
    .argument("<OUT>", "the same kinds; it must be empty, or an earlier export to replace")
    .option("--recording <location>", "the LeRobot dataset, for rows that lack joint_targets")
    .option("--no-progress", "show no progress")
    .option("--json", "print the result as JSON");
  withLayoutFlags(command).optionsGroup("OUT on the Hub (the token is HF_TOKEN, or your login's):")
    .option("--private", "make the dataset private, if it is new")
    .option("--license <id>", "for a new card (default: cc-by-4.0)")
    .option("--pretty-name <text>", "for a new card (default: the dataset's name)");
  withExamples(command, [
    "dream export out dataset",
    "dream export s3://robots/out hf://datasets/lab/synthetic --private",
  ]).action(exportDataset);
}

async function exportDataset(from: string, to: string, flags: ExportFlags): Promise<void> {
  const { progress, json, ...options } = flags;
  withUsageErrors(() => checkExport(from, to, options));
  const screen = progress ? terminal() : undefined;
  const clearLine = (): void => void screen?.write("\r\x1b[K");
  let loggedAt = Date.now();
  function onProgress({ episodes, total }: ExportProgress): void {
    const text = `Exporting: ${episodes}/${total} episodes`;
    if (screen) return void screen.write(`\r${text}`);
    if (!progress || Date.now() - loggedAt < LOG_EVERY_MS) return;
    loggedAt = Date.now();
    printMessage(text);
  }
  function onWarning(message: string): void {
    clearLine();
    printWarning(message);
  }
  const hooks = { onProgress, onWarning, commitFiles: commitWithLibrary };
  const result = await exportRun(from, to, { ...options, ...hooks }).finally(clearLine);
  if (json) printJson(result);
  const { episodes, frames, outputUri } = result;
  printMessage(
    `${count(episodes, "episode")} of ${count(frames, "frame")} in all, in ${outputUri}`,
  );
}
