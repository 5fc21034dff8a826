import process from "node:process";
import { type Command, Option } from "commander";
import {
  type Client,
  DreamError,
  type PredictManyResult,
  type Sink,
  type Source,
} from "../../mod.ts";
import { LOCATIONS } from "../../io/store/locate.ts";
import { is } from "../../src/base/arguments.ts";
import { formatUsd } from "../../src/base/money.ts";
import { count } from "../../src/base/text.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { errorToJson, EXIT, Exit, reportError } from "../exit.ts";
import { sayFailures } from "../failures.ts";
import {
  dollars,
  numeric,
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
import { printJson, say, sayWarning, suggest } from "../output.ts";
import { confirmSpending, type SpendingFlags } from "../preflight.ts";

interface RunFlags extends ClientFlags, RowFlags, SourceFlags, SinkFlags, SpendingFlags {
  readonly concurrency?: number;
  readonly onError?: "skip" | "halt";
  readonly ordered?: boolean;
  readonly progress: boolean;
}

const NOTHING_DONE: Omit<PredictManyResult, "outputUri"> = {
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
      "Buy a video for each episode in SOURCE that DEST lacks. Run it again to go on after any stop.",
    )
    .argument("<SOURCE>", LOCATIONS)
    .argument("<DEST>", "the same kinds; it is created if need be")
    .optionsGroup("Spending:")
    .option("--max-cost <usd>", "never spend more than this in this run", dollars)
    .option("-y, --yes", "do not ask before spending more than $1")
    .option("--concurrency <n>", "rollouts at once (default: 4)", numeric(is.positiveInteger))
    .addOption(
      new Option("--on-error <what>", "at a failed row (default: skip)").choices(["skip", "halt"]),
    )
    .option("--ordered", "save rows in the order of the source")
    .option("--no-progress", "draw no progress line");
  for (const addFlags of [withRowFlags, withSourceFlags, withSinkFlags, withClientFlags]) {
    addFlags(command);
  }
  withExamples(command, [
    "dream run episodes out --emulator",
    "dream run episodes out --max-cost 5 --concurrency 8",
    "dream run s3://robots/episodes s3://robots/out --shard 1/3 --yes",
  ]).action((from: string, to: string, flags: RunFlags) =>
    withClient(flags, async (client) => {
      const sink = openSink(to, flags);
      const code = await run(client, [await openSource(from, flags), sink], { ...flags, to });
      if (code !== EXIT.done) throw new Exit(code);
    })
  );
}

async function run(
  client: Client,
  [source, sink]: [Source, Sink],
  flags: RunFlags & { to: string },
): Promise<number> {
  const { concurrency, onError, ordered, progress, maxCost: maxCostUsd } = flags;
  const stop = new AbortController();
  let isBuying = false;
  const undo = onInterrupt((times) => {
    if (process.stderr.isTTY) say("");
    if (times > 1 || !isBuying) process.exit(EXIT.interrupted);
    say("Stopping: saving the rows in flight. Press Ctrl-C again to stop at once.");
    stop.abort();
  });
  // The estimate and the run both read the source, and would both warn of the same things.
  const warned = new Set<string>();
  const onWarning = (message: string): void => {
    if (!warned.has(message)) sayWarning(message);
    warned.add(message);
  };
  const options = {
    ...rowOptions(flags),
    concurrency,
    onError,
    ordered,
    progress,
    maxCostUsd,
    onWarning,
  };

  let result: PredictManyResult | undefined;
  let error: unknown;
  try {
    await confirmSpending(
      client,
      await client.estimateCost(source, { ...options, resume: sink }),
      flags,
    );
    isBuying = true;
    result = await client.predictMany(source, sink, { ...options, stopSignal: stop.signal });
  } catch (thrown) {
    if (!(thrown instanceof DreamError)) throw thrown;
    error = thrown;
    result = thrown.result;
  } finally {
    undo();
  }

  if (flags.json) {
    printJson({
      ...result ?? { ...NOTHING_DONE, outputUri: sink.uri },
      error: error && errorToJson(error),
    });
  }
  if (result && (result.total > 0 || !error)) summarise(result);
  if (error) reportError(error, {});
  else if (result) suggestNext(result, flags);
  if (stop.signal.aborted) return EXIT.interrupted;
  return error || result?.failed ? EXIT.failed : EXIT.done;
}

function summarise(
  { ok, reused, failed, failures, costUsd, unconfirmedUsd, outputUri }: PredictManyResult,
): void {
  if (failed > 0) say(`${count(failed, "row")} failed:`);
  sayFailures(failures);
  const others = [
    ...reused > 0 ? [`${reused} reused`] : [],
    ...failed > 0 ? [`${failed} failed`] : [],
  ];
  say(
    `${[count(ok, "new video"), ...others].join(", ")}, for ${formatUsd(costUsd)}, in ${outputUri}`,
  );
  if (unconfirmedUsd > 0) {
    say(
      `Up to ${
        formatUsd(unconfirmedUsd)
      } more may have been charged for lost replies: see "dream transactions"`,
    );
  }
}

function suggestNext(
  { ok, reused, remaining, failed }: PredictManyResult,
  flags: RunFlags & { to: string },
): void {
  if (remaining) say(`${count(remaining, "row")} left to do: run the same command again to go on.`);
  else if (failed > 0) {
    say("Mend those rows and run the same command again: it buys only what is missing.");
  }
  if (ok + reused === 0) return;
  const { to, videosSubdir, metadataFilename } = flags;
  const layout = [
    ...videosSubdir ? ["--videos-subdir", videosSubdir] : [],
    ...metadataFilename ? ["--metadata-filename", metadataFilename] : [],
  ];
  suggest("To watch the videos", "dream", "view", to, ...layout);
}
