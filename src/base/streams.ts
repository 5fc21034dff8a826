import { onAbort } from "./abort.ts";

/**
 * A stream over a generator that starts at the first read. Cancelling aborts the generator's
 * signal, so that it does not wait for a step that is stuck.
 */
export function streamFrom<T>(
  generate: (signal: AbortSignal) => AsyncIterable<T> | Iterable<T>,
  signal?: AbortSignal,
): ReadableStream<T> {
  const ending = new AbortController();
  const iterator = (async function* (): AsyncGenerator<T> {
    const unwatch = onAbort(signal, (reason) => ending.abort(reason));
    try {
      ending.signal.throwIfAborted();
      yield* generate(ending.signal);
    } finally {
      unwatch();
    }
  })();
  return new ReadableStream<T>({
    async pull(controller): Promise<void> {
      // An abort is reported as its own reason, whatever error it caused on the way.
      const { done, value } = await iterator.next().finally(() => ending.signal.throwIfAborted());
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(reason): Promise<void> {
      ending.abort(reason);
      await iterator.return(undefined);
    },
  }, { highWaterMark: 0 });
}
