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
import { type MessageLike, sendAll } from "./bindings.ts";
import { failForGood, type Job } from "./job.ts";
import { readTicket, type Ticket } from "./ticket.ts";

/** What became of the messages of one batch. */
export interface ConsumeResult {
  /** Their rows were bought and saved, or were saved already. */
  readonly saved: number;
  /** They met a passing fault, and come again after a delay. */
  readonly retried: number;
  /** They were not tried, or the account was at fault. They come again with their retries intact. */
  readonly postponed: number;
  /** Their rows have failed for good. */
  readonly failed: number;
}

/** A row, and every message of the batch that asks for it. */
interface RowRequest {
  readonly ticket: Ticket;
  readonly messages: MessageLike[];
}

// A consumer has 15 minutes, of which a row in flight may need five.
const BUYING_MS = 9 * 60_000;
const MAX_DELAY_S = 12 * 60 * 60;
const POSTPONE_FACTOR = 10;
// An engine error may be the engine's or the row's. After this many deliveries it is the row's.
const ENGINE_ERROR_DELIVERIES = 3;

/** One call of the queue handler. A message is acknowledged only once its fate is stored. */
export class Consumer {
  readonly #job: Job;
  readonly #requests = new Map<string, RowRequest>();
  readonly #result = { saved: 0, retried: 0, postponed: 0, failed: 0 };

  constructor(job: Job) {
    this.#job = job;
  }

  /** Sees every message to its end. */
  async consume(messages: readonly MessageLike[]): Promise<ConsumeResult> {
    const { client, settings, concurrency, onWarning = warn } = this.#job;
    for (const message of messages) this.#take(message);
    await mapPooled([...this.#requests.values()], 6, async ({ ticket }) => {
      if (await this.#isSaved(ticket)) {
        this.#close(ticket.rowId, "saved", (message) => message.ack());
      }
    });
    if (this.#requests.size === 0) return this.#result;

    const rows = [...this.#requests.values()].map(({ ticket }) => this.#rowOf(ticket));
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
    const options = {
      ...settings,
      concurrency,
      onWarning,
      stopSignal: stop.signal,
      progress: false,
    };
    await client.predictMany(createSource(() => Promise.resolve(rows)), sink, options)
      .catch((error) =>
        onWarning(`${messageOf(error)}. Putting off ${count(this.#requests.size, "row")}`)
      )
      .finally(cancelTimer);
    await this.#postponeTheRest();
    return this.#result;
  }

  #take(message: MessageLike): void {
    const ticket = readTicket(message.body);
    if (!ticket) {
      // A later release may know it. If none does, it runs out of retries.
      message.retry({ delaySeconds: this.#delaySeconds(message.attempts) });
      this.#result.retried++;
      return;
    }
    const request = this.#requests.get(ticket.rowId) ?? { ticket, messages: [] };
    request.messages.push(message);
    this.#requests.set(ticket.rowId, request);
  }

  /** A video goes in after its entry, so its being there is proof enough. */
  async #isSaved({ fileName, replaces }: Ticket): Promise<boolean> {
    // The file to be replaced may be empty, and then has no first byte to ask for.
    const range = replaces === undefined ? { start: 0, end: 1 } : undefined;
    const found = await this.#job.destination.store.get(fileName, { range });
    return found !== undefined && found.version !== replaces;
  }

  #rowOf({ rowId, frame, actions, frames }: Ticket): ListedRow {
    const listed = new FileRow(this.#job.origin, { rowId, frame, actions });
    async function read(signal?: AbortSignal): Promise<SourceRow> {
      const row = await listed.read(signal);
      if (billedFrames(readNpyHeader(row.actionsBytes).shape.at(-2) ?? 0) <= frames) return row;
      throw new InputValidationError(
        "Cannot run it: it has grown since its price was set aside. The next tick queues it anew",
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
    const { ticket } = this.#requests.get(record.rowId) as RowRequest;
    try {
      await saveRow(record, { destination: this.#job.destination, place: () => ticket });
    } catch (error) {
      // On a server without idempotency keys, another delivery of this row saved its video first.
      if (!(error instanceof ConflictError)) throw error;
    }
    this.#close(record.rowId, "saved", (message) => message.ack());
  }

  async #fail(failure: FailedRow): Promise<void> {
    const { rowId, error } = failure;
    if (isAccountError(error)) return;
    const { ticket, messages } = this.#requests.get(rowId) as RowRequest;
    const deliveries = Math.max(...messages.map(({ attempts }) => attempts));
    if (!isFinal(error, deliveries)) {
      const delaySeconds = this.#delaySeconds(deliveries);
      return this.#close(rowId, "retried", (message) => message.retry({ delaySeconds }));
    }
    await failForGood(this.#job, failure, ticket);
    this.#close(rowId, "failed", (message) => message.ack());
  }

  /** A retry would use up one of the message's own, so a fresh copy takes its place. */
  async #postponeTheRest(): Promise<void> {
    const tickets = [...this.#requests.values()].map(({ ticket }) => ticket);
    await sendAll(
      this.#job.queue,
      tickets,
      Math.min(MAX_DELAY_S, this.#delaySeconds(1) * POSTPONE_FACTOR),
    );
    for (const { rowId } of tickets) this.#close(rowId, "postponed", (message) => message.ack());
  }

  #close(rowId: string, fate: keyof ConsumeResult, answer: (message: MessageLike) => void): void {
    for (const message of this.#requests.get(rowId)?.messages ?? []) {
      answer(message);
      this.#result[fate]++;
    }
    this.#requests.delete(rowId);
  }

  #delaySeconds(deliveries: number): number {
    const { retryDelayMs = 30_000 } = this.#job;
    return Math.min(
      MAX_DELAY_S,
      Math.ceil(retryDelayMs / 1000 * 2 ** Math.min(deliveries - 1, 20)),
    );
  }
}

function isFinal(error: DreamError, deliveries: number): boolean {
  if (error instanceof InputValidationError) return true;
  if (error instanceof ValidationError) return error.statusCode !== 408 && error.statusCode !== 409;
  return (error instanceof EngineError || error.statusCode === 500) &&
    deliveries >= ENGINE_ERROR_DELIVERIES;
}
