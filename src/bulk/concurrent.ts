import { onAbort } from "../base/abort.ts";
import { Condition } from "../base/sync.ts";

/** Options for {@linkcode mapConcurrently}. */
export interface ConcurrentOptions {
  /** The most items held at once, whether running or waiting for the reader. */
  readonly capacity: number;
  /** Delivers in the order of input, rather than of completion. */
  readonly ordered?: boolean;
  /** Aborts the jobs and errors both sides at once. */
  readonly signal?: AbortSignal;
  /** Takes no more input, and ends once the items held are delivered. */
  readonly stopSignal?: AbortSignal;
}

/**
 * A stream stage that runs a job for each item, several at a time. A job that gives `undefined`
 * delivers nothing.
 *
 * An item keeps its place until it is read, so a stalled reader stops the work. When the input
 * or a job fails, the other results are delivered before the error; a `TransformStream` would
 * discard them. Cancelling aborts the jobs' signal and does not wait for them.
 */
export function mapConcurrently<I, O>(
  job: (item: I, signal: AbortSignal) => Promise<O | undefined>,
  options: ConcurrentOptions,
): ReadableWritablePair<O, I> {
  const jobs = new AbortController();
  const activity = new Condition();
  const ready: O[] = [];
  let running = 0;
  let lastJob: Promise<void> = Promise.resolve();
  let isOpen = true;
  let failure: { readonly reason: unknown } | undefined;
  let input!: WritableStreamDefaultController;
  let output!: ReadableStreamDefaultController<O>;
  let unwatch: (() => void)[] = [];

  function refuseInput(reason: unknown): void {
    isOpen = false;
    input.error(reason);
    activity.notify();
  }

  function fail(reason: unknown): void {
    failure ??= { reason };
    refuseInput(reason);
  }

  function end(reason?: unknown): void {
    unwatch.forEach((stop) => stop());
    jobs.abort(reason);
    refuseInput(reason);
  }

  async function run(item: I, predecessor: Promise<void> | undefined): Promise<void> {
    running++;
    let result: O | undefined;
    try {
      result = await job(item, jobs.signal);
    } catch (reason) {
      fail(reason);
    }
    await predecessor;
    if (result !== undefined) ready.push(result);
    running--;
    activity.notify();
  }

  const writable = new WritableStream<I>({
    start: (controller) => void (input = controller),
    async write(item): Promise<void> {
      lastJob = run(item, options.ordered ? lastJob : undefined);
      while (isOpen && running + ready.length >= options.capacity) await activity.changed();
    },
    close(): void {
      isOpen = false;
      activity.notify();
    },
    abort: fail,
  });

  const readable = new ReadableStream<O>({
    start: (controller) => void (output = controller),
    async pull(): Promise<void> {
      while (!jobs.signal.aborted && ready.length === 0 && (isOpen || running > 0)) {
        await activity.changed();
      }
      if (jobs.signal.aborted) return;
      if (ready.length > 0) {
        output.enqueue(ready.shift() as O);
        activity.notify();
        return;
      }
      end();
      if (failure) output.error(failure.reason);
      else output.close();
    },
    cancel: end,
  }, { highWaterMark: 0 });

  unwatch = [
    onAbort(options.stopSignal, refuseInput),
    onAbort(options.signal, (reason) => {
      output.error(reason);
      end(reason);
    }),
  ];
  if (jobs.signal.aborted) end();
  return { writable, readable };
}
