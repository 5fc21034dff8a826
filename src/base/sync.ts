/** A promise and the functions that settle it. Node 20 lacks `Promise.withResolvers`. */
export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (reason: unknown) => void;
}

/** Makes a {@linkcode Deferred}. Rejecting it while nobody awaits it is not an error. */
export function deferred<T = void>(): Deferred<T> {
  let settlers!: Omit<Deferred<T>, "promise">;
  const promise = new Promise<T>((resolve, reject) => settlers = { resolve, reject });
  promise.catch(() => {});
  return { promise, ...settlers };
}

/** Lets tasks wait until some state changes, so that they can check it again. */
export class Condition {
  #next: Deferred<void> | undefined;

  /** Resolves at the next `notify()`. */
  changed(): Promise<void> {
    return (this.#next ??= deferred()).promise;
  }

  /** Wakes every waiter. */
  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}

/** Lets a limited number of tasks run at once, in the order in which they asked. */
export class Semaphore {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(size: number) {
    this.#free = size;
  }

  /** Waits for a place. Resolves to a function that frees it, and is safe to call twice. */
  async acquire(): Promise<() => void> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((admit) => this.#waiting.push(admit));
    let held = true;
    return () => {
      if (!held) return;
      held = false;
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    };
  }

  /** Runs a task while holding a place. */
  async run<T>(task: () => Promise<T>): Promise<T> {
    const release = await this.acquire();
    try {
      return await task();
    } finally {
      release();
    }
  }
}

/** Maps a few items at a time, keeping their order. After a failure, no more are started. */
export async function mapPooled<T, R>(
  items: readonly T[],
  concurrency: number,
  task: (item: T) => Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const errors: unknown[] = [];
  let next = 0;
  async function work(): Promise<void> {
    try {
      while (errors.length === 0 && next < items.length) {
        const index = next++;
        results[index] = await task(items[index]);
      }
    } catch (error) {
      errors.push(error);
    }
  }
  await Promise.all(Array.from({ length: Math.min(concurrency, items.length) }, work));
  if (errors.length > 0) throw errors[0];
  return results;
}

/** Starts a task on first use and shares its result. A failure is not remembered. */
export function lazy<T>(task: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () =>
    result ??= task().catch((error) => {
      result = undefined;
      throw error;
    });
}
