import { abortable } from "../base/abort.ts";
import { checkArgument, checkOptions } from "../base/arguments.ts";
import { InputValidationError } from "../base/errors.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import type { Transport } from "../http/transport.ts";
import { SINK_RULE, type SinkLike } from "../rows/sink.ts";
import { SOURCE_RULE, type SourceLike } from "../rows/source.ts";
import { Driver } from "./driver.ts";
import { type PredictManyOptions, RUN_RULES } from "./options.ts";
import { createRunContext } from "./run_context.ts";
import { streamEndOf } from "./stream_output.ts";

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
  const streamEnd = streamEndOf(sink);
  const driver = new Driver(run, { resumeSink: sink, streamEnd });
  await driver.drive(source);
  // A plain sink may still have work to do when it closes, and that work can fail.
  await abortable(Promise.resolve(streamEnd?.streamWriter.closed), run.control.signal)
    .catch((error) => run.control.haltUnlessInterrupted("write to the sink", error));
  return driver.finish();
}
