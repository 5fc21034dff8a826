import { abortable } from "../base/abort.ts";
import { checkArgument, checkOptions } from "../base/arguments.ts";
import { InputValidationError, toStorageError } from "../base/errors.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import type { Transport } from "../http/transport.ts";
import { SINK_RULE, type SinkLike } from "../rows/sink.ts";
import { SOURCE_RULE, type SourceLike } from "../rows/source.ts";
import { Driver, finishRun } from "./driver.ts";
import { type PredictManyOptions, RUN_RULES } from "./options.ts";
import { createRunContext } from "./run_context.ts";
import { Saver } from "./saver.ts";
import { StreamOutput } from "./stream_output.ts";

const ACTION = "start rollouts";

/** The call form of `predictMany`: it runs a source into a sink, and resolves to the result. */
export async function predictMany(
  transport: Transport,
  { source, sink }: { readonly source: SourceLike; readonly sink: SinkLike },
  options: PredictManyOptions,
): Promise<PredictManyResult> {
  checkArgument(ACTION, "source", source, SOURCE_RULE);
  checkArgument(ACTION, "sink", sink, SINK_RULE);
  checkOptions(ACTION, options, RUN_RULES);
  if (sink.locked || (source instanceof ReadableStream && source.locked)) {
    throw new InputValidationError(
      `Cannot ${ACTION}: the source or the sink is in use. Make a new one`,
    );
  }
  const run = createRunContext(transport, { ...options, progress: options.progress ?? true });
  const saver = new Saver(run, sink);
  const writer = saver.canSave ? undefined : sink.getWriter();
  const stream = writer && new StreamOutput(run, saver, { writer, consumer: "sink" });

  await new Driver(run, { saver, stream }).drive(source);
  await abortable(writer?.closed ?? Promise.resolve(), run.control.signal)
    .catch((error) => run.control.halt(toStorageError("write to the sink", error)));
  return finishRun(run, sink.uri);
}
