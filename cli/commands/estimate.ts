import type { Command } from "commander";
import { LOCATIONS } from "../../io/store/locate.ts";
import { is } from "../../src/base/arguments.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { describeEstimate } from "../cost_summary.ts";
import { EXIT, Exit } from "../exit.ts";
import { printFailures } from "../failures.ts";
import { numberParser, type RowFlags, rowOptions, withExamples, withRowFlags } from "../flags.ts";
import {
  openSink,
  openSource,
  type SinkFlags,
  type SourceFlags,
  withSinkFlags,
  withSourceFlags,
} from "../locations.ts";
import { print, printJson, printWarning } from "../output.ts";

interface EstimateFlags extends ClientFlags, RowFlags, SourceFlags, SinkFlags {
  readonly check?: boolean;
  readonly framesPerRow?: number;
}

/** Adds `dream estimate`. */
export function addEstimate(program: Command): void {
  const command = program.command("estimate")
    .summary("check and price a run, for free")
    .description(
      "Check every row of SOURCE, list those that would fail, and price the rest. It buys nothing.",
    )
    .argument("<SOURCE>", LOCATIONS)
    .argument("[DEST]", "price only the rows that this destination lacks")
    .option("--check", "read every row in full (default, except for a LeRobot dataset)")
    .option("--no-check", "read only the shape of each row's actions, which is quicker")
    .option(
      "--frames-per-row <n>",
      "price every row at this many frames",
      numberParser(is.positiveInteger),
    );
  for (const addFlags of [withRowFlags, withSourceFlags, withSinkFlags, withClientFlags]) {
    addFlags(command);
  }
  withExamples(command, [
    "dream estimate episodes",
    "dream estimate s3://robots/episodes out --no-check",
  ]).action(printEstimate);
}

function printEstimate(from: string, to: string | undefined, flags: EstimateFlags): Promise<void> {
  return withClient(flags, async (client) => {
    const resume = to === undefined ? undefined : openSink(to, flags);
    const { source, recording } = await openSource(from, flags);
    // A LeRobot dataset is not checked by default, because that would decode its videos.
    const { check = !recording, framesPerRow } = flags;
    const options = { ...rowOptions(flags), resume, check, framesPerRow, onWarning: printWarning };
    const estimate = await client.estimateCost(source, options);
    if (flags.json) printJson(estimate);
    else print(describeEstimate(estimate));
    printFailures(estimate.failures);
    if (estimate.failures.length > 0) throw new Exit(EXIT.failed);
  });
}
