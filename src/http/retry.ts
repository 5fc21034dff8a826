// The one retry loop. Each service that needs retries gives it a policy of its own.
import { sleep } from "../base/abort.ts";
import { checkOptions, is } from "../base/arguments.ts";

/** How requests are tried again after a 429, a gateway error or a lost connection. */
export interface RetryOptions {
  /** The number of attempts in all, so 1 turns retries off. Defaults to 3. */
  readonly maxAttempts?: number;
  /** The first wait. Each later wait is twice as long. Defaults to 250. */
  readonly baseDelayMs?: number;
  /** The wait at which the doubling stops. Defaults to 4,000. */
  readonly maxDelayMs?: number;
  /** Multiplies each wait by a random number from 0.5 to 1.5. Defaults to `true`. */
  readonly jitter?: boolean;
  /** The longest `Retry-After` to wait for. A longer one fails at once. Defaults to 600,000. */
  readonly maxRetryAfterMs?: number;
}

/** Retry options with their defaults filled in. */
export type RetrySettings = Required<RetryOptions>;

/** The pause before the next attempt. */
export interface Wait {
  readonly delayMs: number;
  /** Ends the pause and the retries, which then reject with the signal's reason. */
  readonly signal?: AbortSignal;
}

/** Returns the wait after a failed attempt, or `undefined` to give up. Attempts count from 1. */
export type RetryPolicy = (
  error: unknown,
  attempt: number,
) => Wait | undefined | Promise<Wait | undefined>;

/** Runs a task until it succeeds, the policy gives up or the signal aborts. */
export async function retry<T>(
  task: () => Promise<T>,
  policy: RetryPolicy,
  signal?: AbortSignal,
): Promise<T> {
  for (let attempt = 1;; attempt++) {
    try {
      signal?.throwIfAborted();
      return await task();
    } catch (error) {
      signal?.throwIfAborted();
      const wait = await policy(error, attempt);
      if (!wait) throw error;
      await sleep(wait.delayMs, signal, wait.signal);
    }
  }
}

/** Makes the usual policy: a limited number of attempts, with a wait that doubles each time. */
export function backoffPolicy(
  options: RetryOptions,
  isRetriable: (error: unknown) => boolean,
): RetryPolicy {
  const settings = resolveRetry(options);
  return (error, attempt) =>
    attempt < settings.maxAttempts && isRetriable(error)
      ? { delayMs: backoffMs(settings, attempt) }
      : undefined;
}

/** Checks retry options and fills in their defaults. */
export function resolveRetry(options: RetryOptions = {}): RetrySettings {
  checkOptions("set up retries", options, {
    maxAttempts: is.positiveInteger,
    baseDelayMs: is.nonNegative,
    maxDelayMs: is.nonNegative,
    jitter: is.boolean,
    maxRetryAfterMs: is.nonNegative,
  });
  const { maxAttempts = 3, baseDelayMs = 250, maxDelayMs = 4_000 } = options;
  const { jitter = true, maxRetryAfterMs = 600_000 } = options;
  return { maxAttempts, baseDelayMs, maxDelayMs, jitter, maxRetryAfterMs };
}

/** The wait after a failed attempt. Attempts count from 1. */
export function backoffMs(settings: RetrySettings, attempt: number): number {
  const { baseDelayMs, maxDelayMs, jitter } = settings;
  const delayMs = Math.min(baseDelayMs * 2 ** Math.min(attempt - 1, 30), maxDelayMs);
  return jitter ? delayMs * (0.5 + Math.random()) : delayMs;
}

/**
 * How many attempts a request gets if it fetches something already paid for. Such a request is
 * free, so it is retried even when retries are off.
 */
export function freeAttempts(settings: RetrySettings): number {
  return Math.max(settings.maxAttempts, 3);
}

/** The wait that a `Retry-After` header asks for, as seconds or as a date. */
export function retryAfterMs(headers: Headers): number | undefined {
  const value = headers.get("retry-after")?.trim() ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = /[a-z]{3}/i.test(value) ? Date.parse(value) : NaN;
  if (Number.isNaN(until)) return undefined;
  // The server set that date by its own clock, which may differ from ours.
  const now = Date.parse(headers.get("date") ?? "") || Date.now();
  return Math.max(0, until - now);
}
