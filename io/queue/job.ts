import { checkOptions, is, type Rule } from "../../src/base/arguments.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { type PredictManyOptions, RUN_RULES } from "../../src/bulk/options.ts";
import { Client } from "../../src/client.ts";
import type { Transport } from "../../src/http/transport.ts";
import type { Sink } from "../../src/rows/sink.ts";
import type { Source } from "../../src/rows/source.ts";
import type { Destination } from "../output/destination.ts";
import { toFailureLine } from "../output/failures.ts";
import { addEntry } from "../output/journal.ts";
import type { StoreSink } from "../sinks/store_sink.ts";
import type { FileOrigin } from "../sources/files/file_row.ts";
import type { StoreSource } from "../sources/files/store_source.ts";
import { type QueueLike, sendAll } from "./bindings.ts";
import type { Ticket } from "./ticket.ts";

/** Options for `queueJob`. The cron handler and the consumers must give the same ones. */
export interface QueueJobOptions extends
  Pick<
    PredictManyOptions,
    "spec" | "seed" | "numSteps" | "guidance" | "fit" | "overwrite" | "concurrency" | "onWarning"
  > {
  /** Buys the rollouts. */
  readonly client: Client;
  /** From `framesFromR2` or `framesFromS3`. */
  readonly source: Source;
  /** From `rolloutsToR2` or `rolloutsToS3`. */
  readonly sink: Sink;
  /** The producer binding of the queue that the consumers read. */
  readonly queue: QueueLike;
  /** A producer binding of the dead-letter queue, which gets each bad row with its error. */
  readonly deadLetters: QueueLike;
  /** The most that the whole job may set aside, over all its ticks. */
  readonly maxCostUsd?: number;
  /** The most rows that are queued at a time, which bounds a tick's subrequests. Defaults to 2,000. */
  readonly backlog?: number;
  /** The wait before a first redelivery, which then doubles. Defaults to 30,000. */
  readonly retryDelayMs?: number;
  /** A row still unsaved after this long is taken for lost, and queued again. Defaults to a day. */
  readonly requeueAfterMs?: number;
}

/** A job with its options checked, and the stores behind its source and sink. */
export interface Job extends QueueJobOptions {
  readonly transport: Transport;
  readonly origin: FileOrigin;
  readonly destination: Destination;
  /** What a rollout depends on, and what may be replaced. */
  readonly settings: PredictManyOptions;
}

const QUEUE_RULE: Rule = {
  expected: "a Queue binding, such as env.QUEUE",
  accepts: (queue) => is.callable.accepts(Object(queue).sendBatch),
};

/** Checks the options of a job. */
export function resolveJob(options: QueueJobOptions): Job {
  const { spec, seed, numSteps, guidance, fit, overwrite, concurrency, onWarning, maxCostUsd } =
    RUN_RULES;
  checkOptions("set up the job", options, {
    client: is.required({
      expected: "a Client",
      accepts: (client) => client instanceof Client,
    }),
    source: is.required({
      expected: "from framesFromR2 or framesFromS3",
      accepts: (source) => "origin" in Object(source),
    }),
    sink: is.required({
      expected: "from rolloutsToR2 or rolloutsToS3",
      accepts: (sink) => "destination" in Object(sink),
    }),
    queue: is.required(QUEUE_RULE),
    deadLetters: is.required(QUEUE_RULE),
    backlog: is.positiveInteger,
    retryDelayMs: is.nonNegative,
    requeueAfterMs: is.nonNegative,
    ...{ spec, seed, numSteps, guidance, fit, overwrite, concurrency, onWarning, maxCostUsd },
  });
  return {
    ...options,
    transport: Client.transportOf(options.client),
    origin: (options.source as StoreSource).origin,
    destination: (options.sink as StoreSink).destination,
    settings: settingsOf(options),
  };
}

function settingsOf(
  { spec, seed, numSteps, guidance, fit, overwrite }: QueueJobOptions,
): PredictManyOptions {
  return { spec, seed, numSteps, guidance, fit, overwrite };
}

/** Lists a row among the failures, and sends it with its error to the dead-letter queue. */
export async function failForGood(job: Job, failure: FailedRow, ticket?: Ticket): Promise<void> {
  const { rowId, error } = failure;
  await addEntry(job.destination, { failure: toFailureLine(failure) });
  await sendAll(job.deadLetters, [{ dream: 1, rowId, ...ticket, error: error.toJSON() }]);
}
