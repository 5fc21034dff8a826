import { toStorageError } from "../../src/base/errors.ts";

/** The part of a Worker's `Queue` binding that this package uses. */
export interface QueueLike {
  /** Sends up to 100 messages. */
  sendBatch(messages: { body: unknown; delaySeconds?: number }[]): Promise<unknown>;
}

/** A message as a `queue` handler gets it. */
export interface MessageLike {
  /** What was sent. */
  readonly body: unknown;
  /** Which delivery this is, from 1. */
  readonly attempts: number;
  /** Takes it off the queue. */
  ack(): void;
  /** Has it delivered again, which uses up one of its retries. */
  retry(options?: { delaySeconds?: number }): void;
}

/** The first argument of a `queue` handler. */
export interface MessageBatchLike {
  /** The messages. */
  readonly messages: readonly MessageLike[];
}

// A batch may hold 100 messages or 256 kB. A ticket holds three keys of up to 1 kB, and an id.
const MESSAGES_PER_BATCH = 50;

/** Sends any number of messages. */
export async function sendAll(
  queue: QueueLike,
  bodies: readonly unknown[],
  delaySeconds?: number,
): Promise<void> {
  for (let start = 0; start < bodies.length; start += MESSAGES_PER_BATCH) {
    const some = bodies.slice(start, start + MESSAGES_PER_BATCH);
    await queue.sendBatch(some.map((body) => delaySeconds ? { body, delaySeconds } : { body }))
      .catch((error) => Promise.reject(toStorageError("send to the queue", error)));
  }
}
