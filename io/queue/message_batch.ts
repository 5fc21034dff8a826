import { type MessageLike, type QueueLike, sendAll } from "./bindings.ts";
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

const MAX_DELAY_S = 12 * 60 * 60;
const POSTPONE_FACTOR = 10;

/**
 * The messages of one batch, by row. It acknowledges or retries all of a row's messages at once.
 */
export class MessageBatch {
  readonly result = { saved: 0, retried: 0, postponed: 0, failed: 0 };
  readonly #requests = new Map<string, RowRequest>();
  readonly #retryDelayMs: number;

  constructor(messages: readonly MessageLike[], retryDelayMs: number = 30_000) {
    this.#retryDelayMs = retryDelayMs;
    for (const message of messages) this.#add(message);
  }

  /** The rows whose messages have no outcome yet. */
  get pending(): RowMessage[] {
    return [...this.#requests.values()].map(({ body }) => body);
  }

  /** How long a postponed row stays out of sight. */
  get postponeSeconds(): number {
    return Math.min(MAX_DELAY_S, this.#delaySeconds(1) * POSTPONE_FACTOR);
  }

  /** The message of a pending row. */
  bodyOf(rowId: string): RowMessage {
    return (this.#requests.get(rowId) as RowRequest).body;
  }

  /** How many times a pending row has been delivered. */
  deliveriesOf(rowId: string): number {
    return Math.max(1, ...this.#messagesOf(rowId).map(({ attempts }) => attempts));
  }

  /** Retries or acknowledges a row's messages. */
  finish(rowId: string, outcome: keyof ConsumeResult): void {
    const delaySeconds = this.#delaySeconds(this.deliveriesOf(rowId));
    for (const message of this.#messagesOf(rowId)) {
      if (outcome === "retried") message.retry({ delaySeconds });
      else message.ack();
      this.result[outcome]++;
    }
    this.#requests.delete(rowId);
  }

  /** Sends new copies of the pending messages, because `retry()` would use up their retries. */
  async postponePending(queue: QueueLike): Promise<void> {
    const bodies = this.pending;
    await sendAll(queue, bodies, this.postponeSeconds);
    for (const { rowId } of bodies) this.finish(rowId, "postponed");
  }

  #add(message: MessageLike): void {
    const body = parseRowMessage(message.body);
    if (!body) {
      // A later release may understand this message. If none does, it runs out of retries.
      message.retry({ delaySeconds: this.#delaySeconds(message.attempts) });
      this.result.retried++;
      return;
    }
    const request = this.#requests.get(body.rowId) ?? { body, messages: [] };
    request.messages.push(message);
    this.#requests.set(body.rowId, request);
  }

  #messagesOf(rowId: string): readonly MessageLike[] {
    return this.#requests.get(rowId)?.messages ?? [];
  }

  #delaySeconds(deliveries: number): number {
    const seconds = this.#retryDelayMs / 1000 * 2 ** Math.min(deliveries - 1, 20);
    return Math.min(MAX_DELAY_S, Math.ceil(seconds));
  }
}
