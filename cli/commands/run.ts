import process from "node:process";
import { type Command, Option } from "commander";
import { type LeRobotSource, scoreAgainst } from "../../io/lerobot.ts";
import { LOCATIONS } from "../../io/store/locate.ts";
import {
  type Client,
  DreamError,
  type PredictManyOptions,
  type PredictManyResult,
  type Sink,
  type Source,
} from "../../mod.ts";
import { is } from "../../src/base/arguments.ts";
import { formatUsd } from "../../src/base/money.ts";
import type { BudgetReport } from "../../src/base/run_result.ts";
import { count } from "../../src/base/text.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { errorToJson, EXIT, Exit, reportError, UsageError } from "../exit.ts";
import { printFailures } from "../failures.ts";
import {
  numberParser,
  parseDollars,
  type RowFlags,
  rowOptions,
  withExamples,
  withRowFlags,
} from "../flags.ts";
import { onInterrupt } from "../interrupts.ts";
import {
  openSink,
  openSource,
  type SinkFlags,
  type SourceFlags,
  withSinkFlags,
  withSourceFlags,
} from "../locations.ts";
import { printJson, printMessage, printWarning, suggestCommand } from "../output.ts";
import { confirmSpending, type SpendingFlags } from "../preflight.ts";

interface RunFlags extends ClientFlags, RowFlags, SourceFlags, SinkFlags, SpendingFlags {
  readonly concurrency?: number;
  readonly batch?: number;
  readonly onError?: "skip" | "halt";
  readonly outageWaitMs?: number;
  readonly ordered?: boolean;
  readonly score?: boolean;
  readonly progress: boolean;
}

/** How a run ended. A run that stops with an error may still have a result. */
interface RunOutcome {
  readonly result?: PredictManyResult;
  readonly error?: DreamError;
  readonly wasInterrupted: boolean;
}

/** The result that `--json` prints when a run fails before it has a result of its own. */
const EMPTY_RESULT: Omit<PredictManyResult, "outputUri"> = {
  ok: 0,
  reused: 0,
  failed: 0,
  total: 0,
  remaining: null,
  stoppedBy: "error",
  costUsd: 0,
  unconfirmedUsd: 0,
  failures: [],
  warnings: [],
};

/** Adds `dream run`. */
export function addRun(program: Command): void {
  const command = program.command("run")
    .summary("buy a video for each episode that the destination lacks")
    .description(
      "Buy a video for each episode in SOURCE that DEST lacks. " +
        "Run it again to go on after any stop.",
    )
    .argument("<SOURCE>", LOCATIONS)
    .argument("<DEST>", "the same kinds; it is created if need be")
    .optionsGroup("Spending:")
    .option("--max-cost <usd>", "never spend more than this in this run", parseDollars)
    .option("--budget <usd>", "never spend more than this for DEST, over all runs", parseDollars)
    .option("-y, --yes", "do not ask before spending more than $1")
    .option("--concurrency <n>", "requests at once (default: 4)", numberParser(is.positiveInteger))
    .option(
      "--batch <k>",
      "buy up to k rows of one frame in one request; a lost reply then costs all k",
      numberParser(is.positiveInteger),
    )
    .addOption(
      new Option("--on-error <what>", "at a failed row (default: skip)").choices(["skip", "halt"]),
    )
    .option(
      "--outage-wait-ms <n>",
      "how long to wait for a service that has gone away (default: 1800000)",
      numberParser(is.nonNegative),
    )
    .option("--ordered", "save rows in the order of the source")
    .option("--score", "save the recorded clip and a PSNR with each video of a LeRobot dataset")
    .option("--no-progress", "draw no progress line");
  for (const addFlags of [withRowFlags, withSourceFlags, withSinkFlags, withClientFlags]) {
    addFlags(command);
  }
  withExamples(command, [
    "dream run episodes out --emulator",
    "dream run episodes out --budget 5 --concurrency 8",
    "dream run teleop out --robot gr1 --variants 8 --batch 8 --budget 50",
    "dream run s3://robots/episodes s3://robots/out --shard 1/3 --yes",
  ]).action((from: string, to: string, flags: RunFlags) =>
    withClient(flags, async (client) => {
      const sink = openSink(to, flags);
      const { source, recording } = await openSource(from, flags);
      const scored = flags.score ? withScores(sink, recording) : sink;
      const outcome = await confirmAndRun(client, [source, scored], flags);
      if (flags.json) printOutcomeJson(outcome, sink);
      printOutcome(outcome, to, flags);
      if (outcome.wasInterrupted) throw new Exit(EXIT.interrupted);
      if (outcome.error || outcome.result?.failed) throw new Exit(EXIT.failed);
    })
  );
}

function withScores(sink: Sink, recording: LeRobotSource | undefined): Sink {
  if (recording) return scoreAgainst(recording, sink);
  throw new UsageError(
    "Cannot use --score: it compares each video with what was recorded, so SOURCE must be a " +
      "LeRobot dataset. Leave it out",
  );
}

/** Estimates the cost, has it confirmed, and buys the videos. Ctrl-C stops the run cleanly. */
async function confirmAndRun(
  client: Client,
  [source, sink]: [Source, Sink],
  flags: RunFlags,
): Promise<RunOutcome> {
  const options = toRunOptions(flags);
  // The estimate and the run both read the source, so its warnings would be printed twice.
  const printed = new Set<string>();
  function onWarning(message: string): void {
    if (!printed.has(message)) printWarning(message);
    if (!isBuying) printed.add(message);
  }
  const stop = new AbortController();
  let isBuying = false;
  const stopListening = onInterrupt((times) => {
    if (process.stderr.isTTY) printMessage("");
    if (times > 1 || !isBuying) process.exit(EXIT.interrupted);
    printMessage("Stopping: saving the rows in flight. Press Ctrl-C again to stop at once.");
    stop.abort();
  });
  try {
    await confirmSpending(
      client,
      { source, options: { ...options, onWarning, resume: sink } },
      flags,
    );
    isBuying = true;
    const runOptions = { ...options, onWarning, stopSignal: stop.signal };
    const result = await client.predictMany(source, sink, runOptions);
    return { result, wasInterrupted: stop.signal.aborted };
  } catch (error) {
    if (!(error instanceof DreamError)) throw error;
    return { result: error.result, error, wasInterrupted: stop.signal.aborted };
  } finally {
    stopListening();
  }
}

function toRunOptions(flags: RunFlags): PredictManyOptions {
  const { concurrency, batch, onError, outageWaitMs, ordered, progress } = flags;
  const caps = { maxCostUsd: flags.maxCost, budgetUsd: flags.budget };
  const settings = { concurrency, batch, onError, outageWaitMs, ordered, progress };
  return { ...rowOptions(flags), ...caps, ...settings };
}

function printOutcomeJson({ result, error }: RunOutcome, sink: Sink): void {
  const fields = result ?? { ...EMPTY_RESULT, outputUri: sink.uri };
  printJson({ ...fields, error: error && errorToJson(error) });
}

function printOutcome({ result, error }: RunOutcome, destination: string, flags: RunFlags): void {
  if (result && (result.total > 0 || !error)) printSummary(result);
  if (result?.budget) printBudget(result.budget);
  if (error) reportError(error, {});
  else if (result) printNextSteps(result, destination, flags);
}

function printSummary(result: PredictManyResult): void {
  const { ok, reused, failed, failures, costUsd, unconfirmedUsd, outputUri } = result;
  if (failed > 0) printMessage(`${count(failed, "row")} failed:`);
  printFailures(failures);
  const counts = [count(ok, "new video")];
  if (reused > 0) counts.push(`${reused} reused`);
  if (failed > 0) counts.push(`${failed} failed`);
  printMessage(`${counts.join(", ")}, for ${formatUsd(costUsd)}, in ${outputUri}`);
  if (unconfirmedUsd > 0) {
    printMessage(
      `Up to ${formatUsd(unconfirmedUsd)} more may have been charged for lost replies: ` +
        'see "dream transactions"',
    );
  }
}

function printBudget({ totalUsd, spentUsd, leftUsd }: BudgetReport): void {
  const [total, spent, left] = [totalUsd, spentUsd, leftUsd].map(formatUsd);
  printMessage(`Budget: ${spent} of ${total} is spent or reserved, and ${left} is left`);
}

function printNextSteps(
  { ok, reused, remaining, failed }: PredictManyResult,
  destination: string,
  { videosSubdir, metadataFilename }: RunFlags,
): void {
  if (remaining !== 0) {
    const left = remaining === null ? "More rows may be" : count(remaining, "row");
    printMessage(`${left} left to do: run the same command again to go on.`);
  } else if (failed > 0) {
    printMessage("Do as those messages say, and run it again: it buys only what is missing.");
  }
  if (ok + reused === 0) return;
  const layoutFlags = [
    ...videosSubdir ? ["--videos-subdir", videosSubdir] : [],
    ...metadataFilename ? ["--metadata-filename", metadataFilename] : [],
  ];
  suggestCommand("To watch the videos", "dream", "view", destination, ...layoutFlags);
}
