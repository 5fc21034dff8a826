import { checkOptions, is } from "../../src/base/arguments.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { type PredictManyOptions, RUN_RULES } from "../../src/bulk/options.ts";
import { Client } from "../../src/client.ts";
import type { Sink } from "../../src/rows/sink.ts";
import type { Source } from "../../src/rows/source.ts";
import type { Destination } from "../output/destination.ts";
import { toFailureLine } from "../output/failures.ts";
import { addEntry } from "../output/journal.ts";
import type { StoreSink } from "../sinks/store_sink.ts";
import type { FileOrigin } from "../sources/files/file_row.ts";
import type { StoreSource } from "../sources/files/store_source.ts";
import { type QueueLike, sendAll } from "./bindings.ts";
import type { RowMessage } from "./row_message.ts";

/** Options for `queueJob`. The cron handler and the consumers must pass the same ones. */
export interface QueueJobOptions extends
  Pick<
    PredictManyOptions,
    "spec" | "seed" | "numSteps" | "guidance" | "fit" | "overwrite" | "concurrency" | "onWarning"
  > {
  /** The client that buys the rollouts. */
  readonly client: Client;
  /** A source of paired files, from `framesFromR2` or `framesFromS3`. */
  readonly source: Source;
  /** A sink from `rolloutsToR2` or `rolloutsToS3`. */
  readonly sink: Sink;
  /** The producer binding of the queue that the consumers read. */
  readonly queue: QueueLike;
  /** A producer binding of the dead-letter queue, which gets each bad row with its error. */
  readonly deadLetters: QueueLike;
  /** The cap on all that is ever spent for the destination, by this job and by other runs. */
  readonly budgetUsd?: number;
  /** The cap on what is spent for the destination from the job's first cron run on. */
  readonly maxCostUsd?: number;
  /**
   * The most rows in the queue at a time. It limits the subrequests of a cron run. Defaults to
   * 2,000.
   */
  readonly backlog?: number;
  /** The wait before a first redelivery, which then doubles. Defaults to 30,000. */
  readonly retryDelayMs?: number;
  /**
   * If a row is still not saved after this long, its message is assumed lost and is sent again.
   * Defaults to a day.
   */
  readonly requeueAfterMs?: number;
}

/** A job whose options are checked, with the stores behind its source and sink. */
export interface Job extends QueueJobOptions {
  readonly origin: FileOrigin;
  readonly destination: Destination;
  /** The options that decide what is bought, and whether saved rows may be replaced. */
  readonly settings: PredictManyOptions;
}

const QUEUE_RULE = is.withMethods("a Queue binding, such as env.QUEUE", "sendBatch");

/** Checks the options of a job. */
export function resolveJob(options: QueueJobOptions): Job {
  checkJobOptions(options);
  const { source, sink, spec, seed, numSteps, guidance, fit, overwrite } = options;
  return {
    ...options,
    origin: (source as StoreSource).origin,
    destination: (sink as StoreSink).destination,
    settings: { spec, seed, numSteps, guidance, fit, overwrite },
  };
}

function checkJobOptions(options: QueueJobOptions): void {
  const { spec, seed, numSteps, guidance, fit, overwrite, concurrency, onWarning, maxCostUsd } =
    RUN_RULES;
  checkOptions("set up the job", options, {
    client: is.required({ expected: "a Client", accepts: (client) => client instanceof Client }),
    source: is.required({
      expected: "the paired files of framesFromR2 or framesFromS3",
      accepts: (source) => "origin" in Object(source),
    }),
    sink: is.required({
      expected: "from rolloutsToR2 or rolloutsToS3",
      accepts: (sink) => "destination" in Object(sink),
    }),
    queue: is.required(QUEUE_RULE),
    deadLetters: is.required(QUEUE_RULE),
    budgetUsd: RUN_RULES.budgetUsd,
    backlog: is.positiveInteger,
    retryDelayMs: is.nonNegative,
    requeueAfterMs: is.nonNegative,
    ...{ spec, seed, numSteps, guidance, fit, overwrite, concurrency, onWarning, maxCostUsd },
  });
}

/** Lists a row among the failures, and sends it with its error to the dead-letter queue. */
export async function deadLetter(job: Job, failure: FailedRow, body?: RowMessage): Promise<void> {
  const { rowId, error } = failure;
  await addEntry(job.destination, { failure: toFailureLine(failure) });
  await sendAll(job.deadLetters, [{ dream: 1, rowId, ...body, error: error.toJSON() }]);
}
