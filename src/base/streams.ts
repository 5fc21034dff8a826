import { onAbort } from "./abort.ts";
import { type Bytes, concat } from "./bytes.ts";

/** Gives the chunks of a stream. Its signal aborts when the stream is cancelled. */
export type Generate<T> = (signal: AbortSignal) => AsyncIterable<T> | Iterable<T>;

/** Options for {@linkcode streamFrom}. */
export interface StreamOptions {
  /** Ends the stream with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called when the stream is cancelled, even if it was never read. */
  readonly onCancel?: () => void;
}

/** Makes a stream from a generator. The generator starts at the first read. */
export function streamFrom<T>(
  generate: Generate<T>,
  options: StreamOptions = {},
): ReadableStream<T> {
  const ending = new AbortController();
  const iterator = (async function* (): AsyncGenerator<T> {
    const unwatch = onAbort(options.signal, (reason) => ending.abort(reason));
    try {
      ending.signal.throwIfAborted();
      yield* generate(ending.signal);
    } finally {
      unwatch();
    }
  })();
  return new ReadableStream<T>({
    async pull(controller): Promise<void> {
      // After an abort, the stream reports the reason and not the error that the abort caused.
      const { done, value } = await iterator.next().finally(() => ending.signal.throwIfAborted());
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(reason): Promise<void> {
      options.onCancel?.();
      ending.abort(reason);
      await iterator.return(undefined);
    },
  }, { highWaterMark: 0 });
}

/**
 * Iterates over a stream or an iterable until a signal aborts. It then cancels the input and throws
 * the signal's reason, even if it was waiting for an item. A plain `for await` would go on waiting.
 * Leaving the loop early also cancels the input.
 */
export async function* readUntil<T>(
  items: ReadableStream<T> | AsyncIterable<T> | Iterable<T>,
  signal: AbortSignal,
): AsyncGenerator<T> {
  const reader = (items instanceof ReadableStream ? items : streamFrom(() => items)).getReader();
  onAbort(signal, (reason) => void reader.cancel(reason).catch(() => {}));
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(() => {});
  }
  signal.throwIfAborted();
}

/** Joins chunks until they end or pass a limit. A result over the limit has been cut short. */
export async function readUpTo(chunks: AsyncIterable<Uint8Array>, limit: number): Promise<Bytes> {
  const taken: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    taken.push(chunk);
    if ((size += chunk.length) > limit) break;
  }
  return concat(taken);
}

/** Collects items into an array. Node 20 lacks `Array.fromAsync`. */
export async function toArray<T>(items: AsyncIterable<T>): Promise<T[]> {
  const array: T[] = [];
  for await (const item of items) array.push(item);
  return array;
}

/** Collects the first items, and reads no more than those. The count must be at least 1. */
export async function take<T>(items: AsyncIterable<T>, count: number): Promise<T[]> {
  const taken: T[] = [];
  for await (const item of items) if (taken.push(item) >= count) break;
  return taken;
}
