import { probeEngine } from "../../src/api/probe.ts";
import { startTimer } from "../../src/base/abort.ts";
import {
  ConflictError,
  DreamError,
  EngineError,
  failsEveryRow,
  InputValidationError,
  ValidationError,
} from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { billedFrames, toUsd } from "../../src/base/money.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count, messageOf } from "../../src/base/text.ts";
import { describeEngine } from "../../src/bulk/engine.ts";
import { Client } from "../../src/client.ts";
import { readNpyHeader } from "../../src/media/npy_header.ts";
import { NOTHING_SAVED, type RolloutRecord, type SinkWriter } from "../../src/rows/sink.ts";
import { createSink } from "../../src/rows/sink_stream.ts";
import type { ListedRow, SourceRow } from "../../src/rows/source.ts";
import { createSource } from "../../src/rows/source_stream.ts";
import { StoredReceipts } from "../output/receipts.ts";
import { saveRow } from "../output/save_row.ts";
import { FileRow } from "../sources/files/file_row.ts";
import { type MessageLike, READS_AT_ONCE } from "./bindings.ts";
import { deadLetter, type Job } from "./job.ts";
import { openJobSpending, readLimitMils } from "./job_money.ts";
import { type ConsumeResult, MessageBatch } from "./message_batch.ts";
import { type Postponement, readPostponement, writePostponement } from "./postponement.ts";
import type { RowMessage } from "./row_message.ts";

// A consumer has 15 minutes, of which a row in flight may need five.
const BUYING_MS = 9 * 60_000;
// An engine error may be caused by the engine or by the row. After this many deliveries, the row is
// assumed to be the cause.
const ENGINE_ERROR_DELIVERIES = 3;

/** Handles one batch of messages. A message is acknowledged only after its outcome is stored. */
export class Consumer {
  readonly #job: Job;
  readonly #batch: MessageBatch;
  #receipts: StoredReceipts | undefined;

  constructor(job: Job, messages: readonly MessageLike[]) {
    this.#job = job;
    this.#batch = new MessageBatch(messages, job.retryDelayMs);
  }

  /** Buys and saves the rows that are not saved yet, and acknowledges or retries every message. */
  async consume(): Promise<ConsumeResult> {
    const { queue } = this.#job;
    const batch = this.#batch;
    await mapPooled(batch.pending, READS_AT_ONCE, async (body) => {
      if (await this.#isSaved(body)) batch.finish(body.rowId, "saved");
    });
    if (batch.pending.length > 0) await this.#buyOrLeaveNote();
    await batch.postponePending(queue);
    return batch.result;
  }

  readonly #isPaidFor = (rowId: string): boolean => (this.#receipts?.of(rowId).length ?? 0) > 0;

  async #buyOrLeaveNote(): Promise<void> {
    const { destination, onWarning = warn } = this.#job;
    const rowIds = this.#batch.pending.map(({ rowId }) => rowId);
    const note = await readPostponement(destination);
    try {
      await this.#buyPending(note);
      if (note?.needsProbe) await writePostponement(destination, { ...note, needsProbe: false });
    } catch (error) {
      const [at, reason] = [Date.now(), messageOf(error)];
      onWarning(`${reason}. Postponing ${count(this.#batch.pending.length, "row")}`);
      const hasLostReplies = error instanceof DreamError && Boolean(error.result?.unconfirmedUsd);
      await writePostponement(destination, {
        at,
        until: at + this.#batch.postponeSeconds * 1000,
        reason,
        paidRowIds: rowIds.filter(this.#isPaidFor),
        needsProbe: hasLostReplies || (note?.needsProbe ?? false),
      });
    }
  }

  /** Runs `predictMany` with a sink that gives each row's messages their outcome. */
  async #buyPending(note: Postponement | undefined): Promise<void> {
    const { client, destination, settings, concurrency, onWarning } = this.#job;
    const transport = Client.transportOf(client);
    const { emulated } = await describeEngine(transport, settings);
    const receipts = this.#receipts = await StoredReceipts.read(destination, { emulated });
    // Each attempt that gets no reply uses up the cap, and a probe costs nothing.
    const outage = note?.needsProbe && await probeEngine(transport);
    if (outage) throw outage;
    const rows = this.#chooseRows(note).map((body) => this.#rowOf(body));
    const writer: SinkWriter = {
      saved: NOTHING_SAVED,
      concurrency: 2,
      receipts,
      spending: await openJobSpending(this.#job, emulated),
      save: (record) => this.#save(record),
      fail: (failure) => this.#fail(failure),
      close: () => receipts.flush(),
    };
    const sink = createSink({
      uri: this.#job.sink.uri,
      saved: () => Promise.resolve(NOTHING_SAVED),
      open: () => Promise.resolve(writer),
    });
    const budgetUsd = toUsd(await readLimitMils(this.#job));
    const stop = new AbortController();
    const cancelTimer = startTimer(BUYING_MS, () => stop.abort());
    // During an outage the messages go back to the queue, which waits at no cost.
    const options = { budgetUsd, outageWaitMs: 0, stopSignal: stop.signal, progress: false };
    const source = createSource(() => Promise.resolve(rows));
    await client.predictMany(source, sink, { ...settings, ...options, concurrency, onWarning })
      .finally(cancelTimer);
  }

  /** While the paid videos of an earlier batch cannot be saved, no other row is bought. */
  #chooseRows(note: Postponement | undefined): RowMessage[] {
    const isHeld = note && Date.now() < note.until && note.paidRowIds.some(this.#isPaidFor);
    return this.#batch.pending.filter(({ rowId }) => !isHeld || this.#isPaidFor(rowId));
  }

  /** A video is written after its journal entry, so the row is saved if its video exists. */
  async #isSaved({ fileName, replaces }: RowMessage): Promise<boolean> {
    // One byte is enough, but a file that is to be replaced may be empty and have no first byte.
    const range = replaces === undefined ? { start: 0, end: 1 } : undefined;
    const found = await this.#job.destination.store.get(fileName, { range });
    return found !== undefined && found.version !== replaces;
  }

  #rowOf({ rowId, frame, actions, frames }: RowMessage): ListedRow {
    const listed = new FileRow(this.#job.origin, { rowId, frame, actions });
    async function read(signal?: AbortSignal): Promise<SourceRow> {
      const row = await listed.read(signal);
      if (billedFrames(readNpyHeader(row.actionsBytes).shape.at(-2) ?? 0) <= frames) return row;
      throw new InputValidationError(
        "Cannot run it: it has grown since it was priced. " +
          "The next cron run queues it again",
      );
    }
    return {
      rowId,
      read,
      get version(): string | undefined {
        return listed.version;
      },
    };
  }

  async #save(record: RolloutRecord): Promise<void> {
    const { destination } = this.#job;
    const place = (): RowMessage => this.#batch.bodyOf(record.rowId);
    try {
      await saveRow(record, { destination, receipts: this.#receipts, place });
    } catch (error) {
      // A conflict means that another delivery of this row saved a different video first. That
      // happens if the server cannot recognise a repeated request.
      if (!(error instanceof ConflictError)) throw error;
    }
    this.#batch.finish(record.rowId, "saved");
  }

  async #fail(failure: FailedRow): Promise<void> {
    const { rowId, error } = failure;
    const batch = this.#batch;
    if (failsEveryRow(error)) return;
    if (!isPermanent(error, batch.deliveriesOf(rowId))) return batch.finish(rowId, "retried");
    await deadLetter(this.#job, failure, batch.bodyOf(rowId));
    batch.finish(rowId, "failed");
  }
}

function isPermanent(error: DreamError, deliveries: number): boolean {
  if (error.isTransient) return false;
  if (error instanceof InputValidationError) return true;
  if (error instanceof ValidationError) return error.statusCode !== 408 && error.statusCode !== 409;
  return (error instanceof EngineError || error.statusCode === 500) &&
    deliveries >= ENGINE_ERROR_DELIVERIES;
}
