// A timer with a longer delay than this overflows, and fires at once.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Watch {
  readonly callbacks: Set<(reason: unknown) => void>;
  readonly listener: () => void;
}

// Each signal gets one listener, however many callbacks wait for it. Node warns when a signal has
// more than ten listeners, and `AbortSignal.any` has leaked memory on signals that live long.
const watches = new WeakMap<AbortSignal, Watch>();

/** Calls back when the signal aborts, or now if it has. Returns a function that stops watching. */
export function onAbort(
  signal: AbortSignal | undefined,
  callback: (reason: unknown) => void,
): () => void {
  if (signal?.aborted) callback(signal.reason);
  if (!signal || signal.aborted) return () => {};

  let watch = watches.get(signal);
  if (!watch) {
    const callbacks: Watch["callbacks"] = new Set();
    watch = { callbacks, listener: () => callbacks.forEach((each) => each(signal.reason)) };
    watches.set(signal, watch);
    signal.addEventListener("abort", watch.listener);
  }
  const { callbacks, listener } = watch;
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return;
    signal.removeEventListener("abort", listener);
    watches.delete(signal);
  };
}

/** Settles as the promise does, or rejects with the reason of the first signal to abort. */
export async function abortable<T>(
  promise: Promise<T>,
  ...signals: readonly (AbortSignal | undefined)[]
): Promise<T> {
  let unwatch: (() => void)[] = [];
  try {
    return await new Promise<T>((resolve, reject) => {
      unwatch = signals.map((signal) => onAbort(signal, reject));
      promise.then(resolve, reject);
    });
  } finally {
    unwatch.forEach((stop) => stop());
  }
}

/** Starts a timer with any delay, even `Infinity`. Returns a function that cancels it. */
export function startTimer(delayMs: number, callback: () => void): () => void {
  const timer = setTimeout(callback, Math.min(delayMs, LONGEST_TIMER_MS));
  return () => clearTimeout(timer);
}

/** Waits for a time. If one of the signals aborts first, it rejects with that signal's reason. */
export async function sleep(
  delayMs: number,
  ...signals: readonly (AbortSignal | undefined)[]
): Promise<void> {
  let cancel = (): void => {};
  try {
    await abortable(new Promise<void>((wake) => cancel = startTimer(delayMs, wake)), ...signals);
  } finally {
    cancel();
  }
}

/** Runs a task with a signal that aborts after a time, or when the caller's signal does. */
export async function withTimeout<T>(
  task: (signal: AbortSignal) => Promise<T>,
  { timeoutMs, signal }: { readonly timeoutMs: number; readonly signal?: AbortSignal },
): Promise<T> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const unwatch = onAbort(signal, (reason) => controller.abort(reason));
  const cancelTimer = startTimer(timeoutMs, () => {
    controller.abort(new Error(`timed out after ${timeoutMs / 1000} s`));
  });
  try {
    return await abortable(task(controller.signal), controller.signal);
  } finally {
    cancelTimer();
    unwatch();
  }
}

/** Whether a value looks like the reason of an aborted signal, and not like a failure. */
export function isAbortReason(reason: unknown): boolean {
  return !(reason instanceof Error) || ["AbortError", "TimeoutError"].includes(reason.name);
}
