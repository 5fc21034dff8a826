import { startTimer } from "../../src/base/abort.ts";
import {
  ConflictError,
  type DreamError,
  EngineError,
  InputValidationError,
  isAccountError,
  ValidationError,
} from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { billedFrames } from "../../src/base/money.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count, messageOf } from "../../src/base/text.ts";
import { readNpyHeader } from "../../src/media/npy_header.ts";
import { NOTHING_SAVED, type RolloutRecord, type SinkWriter } from "../../src/rows/sink.ts";
import { createSink } from "../../src/rows/sink_stream.ts";
import type { ListedRow, SourceRow } from "../../src/rows/source.ts";
import { createSource } from "../../src/rows/source_stream.ts";
import { saveRow } from "../output/save_row.ts";
import { FileRow } from "../sources/files/file_row.ts";
import { type MessageLike, READS_AT_ONCE, sendAll } from "./bindings.ts";
import { deadLetter, type Job } from "./job.ts";
import { parseRowMessage, type RowMessage } from "./row_message.ts";

/** The number of messages in one batch that had each outcome. */
export interface ConsumeResult {
  /** Messages whose rows were bought and saved, or were saved already. */
  readonly saved: number;
  /** Messages that met a temporary error. They are delivered again after a delay. */
  readonly retried: number;
  /**
   * Messages that were not tried, or that met an error about the account. They are delivered again
   * later, without using up a retry.
   */
  readonly postponed: number;
  /** Messages whose rows have failed permanently. */
  readonly failed: number;
}

/** A row, and every message of the batch that asks for it. */
interface RowRequest {
  readonly body: RowMessage;
  readonly messages: MessageLike[];
}

// A consumer has 15 minutes, of which a row in flight may need five.
const BUYING_MS = 9 * 60_000;
const MAX_DELAY_S = 12 * 60 * 60;
const POSTPONE_FACTOR = 10;
// An engine error may be caused by the engine or by the row. After this many deliveries, the row is
// assumed to be the cause.
const ENGINE_ERROR_DELIVERIES = 3;

/** Handles one batch of messages. A message is acknowledged only after its outcome is stored. */
export class Consumer {
  readonly #job: Job;
  readonly #requests = new Map<string, RowRequest>();
  readonly #result = { saved: 0, retried: 0, postponed: 0, failed: 0 };

  constructor(job: Job) {
    this.#job = job;
  }

  /** Buys and saves the rows that are not saved yet, and acknowledges or retries every message. */
  async consume(messages: readonly MessageLike[]): Promise<ConsumeResult> {
    for (const message of messages) this.#addRequest(message);
    await mapPooled(this.#pending, READS_AT_ONCE, async (body) => {
      if (await this.#isSaved(body)) this.#finish(body.rowId, "saved");
    });
    if (this.#requests.size > 0) await this.#buyPending();
    await this.#postponePending();
    return this.#result;
  }

  /** The rows whose messages have no outcome yet. */
  get #pending(): RowMessage[] {
    return [...this.#requests.values()].map(({ body }) => body);
  }

  /** Runs `predictMany` with a sink that gives each row's messages their outcome. */
  async #buyPending(): Promise<void> {
    const { client, settings, concurrency, onWarning = warn } = this.#job;
    const rows = this.#pending.map((body) => this.#rowOf(body));
    const writer: SinkWriter = {
      saved: NOTHING_SAVED,
      concurrency: 2,
      save: (record) => this.#save(record),
      fail: (failure) => this.#fail(failure),
      close: () => Promise.resolve(),
    };
    const sink = createSink({
      uri: this.#job.sink.uri,
      saved: () => Promise.resolve(NOTHING_SAVED),
      open: () => Promise.resolve(writer),
    });
    const stop = new AbortController();
    const cancelTimer = startTimer(BUYING_MS, () => stop.abort());
    const options = { concurrency, onWarning, stopSignal: stop.signal, progress: false };
    const source = createSource(() => Promise.resolve(rows));
    await client.predictMany(source, sink, { ...settings, ...options }).catch((error) => {
      onWarning(`${messageOf(error)}. Postponing ${count(this.#requests.size, "row")}`);
    }).finally(cancelTimer);
  }

  #addRequest(message: MessageLike): void {
    const body = parseRowMessage(message.body);
    if (!body) {
      // A later release may understand this message. If none does, it runs out of retries.
      message.retry({ delaySeconds: this.#delaySeconds(message.attempts) });
      this.#result.retried++;
      return;
    }
    const request = this.#requests.get(body.rowId) ?? { body, messages: [] };
    request.messages.push(message);
    this.#requests.set(body.rowId, request);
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
        "Cannot run it: it has grown since its money was reserved. " +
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
    const { body } = this.#requests.get(record.rowId) as RowRequest;
    try {
      await saveRow(record, { destination: this.#job.destination, place: () => body });
    } catch (error) {
      // A conflict means that another delivery of this row saved a different video first. That
      // happens if the server cannot recognise a repeated request.
      if (!(error instanceof ConflictError)) throw error;
    }
    this.#finish(record.rowId, "saved");
  }

  async #fail(failure: FailedRow): Promise<void> {
    const { rowId, error } = failure;
    if (isAccountError(error)) return;
    const { body, messages } = this.#requests.get(rowId) as RowRequest;
    const deliveries = Math.max(...messages.map(({ attempts }) => attempts));
    if (!isPermanent(error, deliveries)) return this.#finish(rowId, "retried", deliveries);
    await deadLetter(this.#job, failure, body);
    this.#finish(rowId, "failed");
  }

  /** Sends new copies of the remaining messages, because `retry()` would use up their retries. */
  async #postponePending(): Promise<void> {
    const bodies = this.#pending;
    const delaySeconds = Math.min(MAX_DELAY_S, this.#delaySeconds(1) * POSTPONE_FACTOR);
    await sendAll(this.#job.queue, bodies, delaySeconds);
    for (const { rowId } of bodies) this.#finish(rowId, "postponed");
  }

  /** Retries or acknowledges a row's messages. The number of deliveries sets a retry's delay. */
  #finish(rowId: string, outcome: keyof ConsumeResult, deliveries: number = 1): void {
    for (const message of this.#requests.get(rowId)?.messages ?? []) {
      if (outcome === "retried") message.retry({ delaySeconds: this.#delaySeconds(deliveries) });
      else message.ack();
      this.#result[outcome]++;
    }
    this.#requests.delete(rowId);
  }

  #delaySeconds(deliveries: number): number {
    const { retryDelayMs = 30_000 } = this.#job;
    const seconds = retryDelayMs / 1000 * 2 ** Math.min(deliveries - 1, 20);
    return Math.min(MAX_DELAY_S, Math.ceil(seconds));
  }
}

function isPermanent(error: DreamError, deliveries: number): boolean {
  if (error instanceof InputValidationError) return true;
  if (error instanceof ValidationError) return error.statusCode !== 408 && error.statusCode !== 409;
  return (error instanceof EngineError || error.statusCode === 500) &&
    deliveries >= ENGINE_ERROR_DELIVERIES;
}
