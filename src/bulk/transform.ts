import { onAbort } from "../base/abort.ts";
import { checkOptions } from "../base/arguments.ts";
import type { Transport } from "../http/transport.ts";
import { warn } from "../base/log.ts";
import { renew } from "../base/memory.ts";
import { toStorageError } from "../base/storage_error.ts";
import { deferred, lazy } from "../base/sync.ts";
import { count } from "../base/text.ts";
import { TRANSFORM_RULES, type TransformOptions } from "./options.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import { Run } from "./run.ts";
import type { RolloutRecord } from "../rows/sink.ts";
import { asListed, rowLabel, type SourceRow } from "../rows/source.ts";
import { messageWithoutRow } from "./triage.ts";

/** `predictMany` as a stage for `pipeThrough`. */
export interface PredictManyTransform {
  /** Takes the rows. */
  readonly writable: WritableStream<SourceRow>;
  /** Gives a record for each row that was bought. After a halt, it errors once they are read. */
  readonly readable: ReadableStream<RolloutRecord>;
  /** Settles when the readable side ends. */
  readonly result: Promise<PredictManyResult>;
}

/** Makes the transform form of `predictMany`. It does nothing until the first row comes. */
export function createTransform(
  transport: Transport,
  options: TransformOptions,
): PredictManyTransform {
  checkOptions("start rollouts", options, TRANSFORM_RULES);
  const run = new Run(transport, options);
  const result = deferred<PredictManyResult>();
  let isResultWanted = false;
  let opening: ReturnType<Run["open"]> | undefined;

  const stage = run.stage(async (row: SourceRow) => {
    opening ??= run.findEngine().then((engine) => run.open(engine, options.resume));
    return (await opening).triage.admit(asListed(row));
  });
  const records = stage.readable.getReader();

  const finish = lazy(async () => {
    await opening?.catch(() => {});
    unwatch();
    await run.finish(options.resume).then((summary) => {
      if (!isResultWanted && !options.onFailure) reportFailures(summary, options);
      result.resolve(summary);
    }, result.reject);
  });
  const unwatch = onAbort(options.signal, () => void Promise.resolve().then(finish));

  let isCancelled = false;
  const readable = new ReadableStream<RolloutRecord>({
    async pull(controller): Promise<void> {
      const next = await records.read().catch((error) => {
        run.halt(toStorageError("read the source", error));
      });
      if (isCancelled) return;
      if (next?.value) {
        controller.enqueue({ ...next.value, mp4Bytes: renew(next.value.mp4Bytes) });
        return run.tally.succeed();
      }
      await finish();
      await result.promise;
      if (!isCancelled) controller.close();
    },
    async cancel(reason): Promise<void> {
      isCancelled = true;
      // A pipe cancels with the sink's error, or with an abort; leaving a loop cancels with none.
      if (reason instanceof Error && !(reason instanceof DOMException)) {
        run.halt(toStorageError("save the videos", reason));
      } else run.stop("cancel");
      await records.cancel(reason).catch(() => {});
      await finish();
    },
  }, { highWaterMark: 0 });

  return {
    writable: stage.writable,
    readable,
    get result(): Promise<PredictManyResult> {
      isResultWanted = true;
      return result.promise;
    },
  };
}

/** A bare pipe would otherwise end as if every row had gone well. */
function reportFailures(
  { failures }: PredictManyResult,
  { onWarning = warn }: TransformOptions,
): void {
  if (failures.length === 0) return;
  const example = rowLabel(failures[0].rowId) + messageWithoutRow(failures[0]);
  onWarning(
    `${count(failures.length, "row")} failed. ${example}. ` +
      'To see them all, pass "onFailure" or await the transform\'s "result"',
  );
}
