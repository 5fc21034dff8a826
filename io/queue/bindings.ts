import { toStorageError } from "../../src/base/errors.ts";

/** The part of a Worker's `Queue` binding that this package uses. */
export interface QueueLike {
  /** Sends up to 100 messages. */
  sendBatch(messages: { body: unknown; delaySeconds?: number }[]): Promise<unknown>;
}

/** A message as a `queue` handler gets it. */
export interface MessageLike {
  /** The content of the message. */
  readonly body: unknown;
  /** The number of this delivery, counted from 1. */
  readonly attempts: number;
  /** Removes the message from the queue. */
  ack(): void;
  /** Asks for another delivery, which uses up one of the message's retries. */
  retry(options?: { delaySeconds?: number }): void;
}

/** The first argument of a `queue` handler. */
export interface MessageBatchLike {
  /** The messages. */
  readonly messages: readonly MessageLike[];
}

/** How many reads of the bucket may overlap. A Worker can wait for only six replies at once. */
export const READS_AT_ONCE = 6;

// A batch may hold 100 messages or 256 kB. A message holds an id and three keys of up to 1 kB.
const MESSAGES_PER_BATCH = 50;

/** Sends any number of messages. */
export async function sendAll(
  queue: QueueLike,
  bodies: readonly unknown[],
  delaySeconds?: number,
): Promise<void> {
  for (let start = 0; start < bodies.length; start += MESSAGES_PER_BATCH) {
    const batch = bodies.slice(start, start + MESSAGES_PER_BATCH);
    await queue.sendBatch(batch.map((body) => delaySeconds ? { body, delaySeconds } : { body }))
      .catch((error) => Promise.reject(toStorageError("send to the queue", error)));
  }
}
