import { abortable, sleep } from "../base/abort.ts";
import { checkArgument, checkOptions } from "../base/arguments.ts";
import { ConflictError, InputValidationError } from "../base/errors.ts";
import type { Transport } from "../http/transport.ts";
import { free, isUnshared, renew } from "../base/memory.ts";
import { toStorageError } from "../base/storage_error.ts";
import { streamFrom } from "../base/streams.ts";
import { type PredictManyOptions, RUN_RULES } from "./options.ts";
import { attemptsFor } from "./purchase.ts";
import type { PredictManyResult } from "../base/run_result.ts";
import { Run } from "./run.ts";
import { type RolloutRecord, SINK_RULE, type SinkLike, type SinkWriter } from "../rows/sink.ts";
import {
  asListed,
  type ListedRow,
  listSource,
  SOURCE_RULE,
  type SourceLike,
  type SourceRow,
} from "../rows/source.ts";
import type { Triage } from "./triage.ts";

const ACTION = "start rollouts";

/** Runs a source into a sink. */
export async function predictMany(
  transport: Transport,
  [source, sink]: readonly [SourceLike, SinkLike],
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
  const { signal, shard } = options;
  const run = new Run(transport, { ...options, progress: options.progress ?? true });
  try {
    const engine = await run.findEngine();
    const listing = await listSource(source, {
      signal,
      reading: true,
      model: engine.model,
      onWarning: run.tally.warn,
    });
    const { triage, writer } = await run.open(engine, sink);
    if (!listing && !shard) run.tally.hint = source.rowsHint ?? null;
    const start = (): Promise<ReadableStream<RolloutRecord>> =>
      listing ? buyListed(run, triage, listing) : Promise.resolve(buyStreamed(run, triage, source));

    if (writer) await saveAll(run, await start(), writer, options);
    else {await withStreamWriter(run, sink, signal, async (w) =>
        saveAll(run, await start(), w, options));}
  } catch (error) {
    run.halt(toStorageError("run the rows", error));
    // A plain sink that was never reached must end too, or whatever reads from it waits for ever.
    if (!sink.open && !sink.locked) sink.abort(error).catch(() => {});
  }
  return await run.finish(sink);
}

async function buyListed(
  run: Run,
  triage: Triage,
  listing: readonly ListedRow[],
): Promise<ReadableStream<RolloutRecord>> {
  const { todo, reused } = await triage.plan(listing);
  run.tally.total = todo.length + reused;
  run.tally.reuse(reused);
  return streamFrom(() => todo).pipeThrough(run.stage((listed: ListedRow) => listed));
}

function buyStreamed(run: Run, triage: Triage, source: SourceLike): ReadableStream<RolloutRecord> {
  const rows: ReadableStream<SourceRow> = source instanceof ReadableStream
    ? source
    : streamFrom(() => source);
  return rows.pipeThrough(run.stage((row: SourceRow) => triage.admit(asListed(row))));
}

type Saver = Pick<SinkWriter, "save" | "concurrency">;

/** Saves every record, also after a halt: each is paid for. */
async function saveAll(
  run: Run,
  records: ReadableStream<RolloutRecord>,
  writer: Saver,
  { ordered }: PredictManyOptions,
): Promise<void> {
  const reader = records.getReader();
  async function save(record: RolloutRecord): Promise<void> {
    try {
      const mp4Bytes = renew(record.mp4Bytes);
      await writer.save({ ...record, mp4Bytes });
      if (isUnshared(writer.save)) free(mp4Bytes);
      run.tally.succeed();
    } catch (cause) {
      const error = toStorageError("save its video", cause);
      if (!(error instanceof ConflictError)) run.halt(toStorageError("save a video", cause));
      error.attempts = attemptsFor(record);
      await run.fail(record.rowId, error);
    }
  }
  async function work(): Promise<void> {
    try {
      for (let next; !(next = await reader.read()).done;) await save(next.value);
    } catch (error) {
      run.halt(toStorageError("read the source", error));
    }
  }
  await Promise.all(Array.from({ length: ordered ? 1 : writer.concurrency }, work));
}

/** Writes through a plain stream. After a halt it is closed, not aborted, so it keeps its rows. */
async function withStreamWriter(
  run: Run,
  sink: SinkLike,
  signal: AbortSignal | undefined,
  use: (writer: Saver) => Promise<void>,
): Promise<void> {
  const writer = sink.getWriter();
  const fail = (error: unknown): void => run.halt(toStorageError("write to the sink", error));
  if (writer.desiredSize === 0 && await isClosed(writer)) {
    throw new InputValidationError(`Cannot ${ACTION}: the sink is closed. Make a new one`);
  }
  writer.closed.catch(fail);
  try {
    await use({ concurrency: 1, save: (record) => abortable(writer.write(record), signal) });
  } finally {
    if (signal?.aborted) writer.abort(signal.reason).catch(() => {});
    else await abortable(writer.close(), signal).catch(fail);
  }
}

async function isClosed(writer: WritableStreamDefaultWriter): Promise<boolean> {
  return await Promise.race([writer.closed.then(() => true), sleep(0).then(() => false)]);
}
