import { checkOptions, is } from "../base/arguments.ts";

/** How requests are tried again after a 429, a gateway error or a lost connection. */
export interface RetryOptions {
  /** Tries in all; 1 turns retries off. Defaults to 3. */
  readonly maxAttempts?: number;
  /** The first wait, which doubles each time. Defaults to 250. */
  readonly baseDelayMs?: number;
  /** Where the doubling stops. Defaults to 4,000. */
  readonly maxDelayMs?: number;
  /** Multiplies each wait by a random 0.5 to 1.5. Defaults to `true`. */
  readonly jitter?: boolean;
  /** The longest `Retry-After` to wait out; a longer one fails at once. Defaults to 600,000. */
  readonly maxRetryAfterMs?: number;
}

/** Retry options with their defaults filled in. */
export type RetryPolicy = Required<RetryOptions>;

/** Checks retry options and fills in their defaults. */
export function resolveRetry(options: RetryOptions = {}): RetryPolicy {
  checkOptions("set up retries", options, {
    maxAttempts: is.positiveInteger,
    baseDelayMs: is.nonNegative,
    maxDelayMs: is.nonNegative,
    jitter: is.boolean,
    maxRetryAfterMs: is.nonNegative,
  });
  const {
    maxAttempts = 3,
    baseDelayMs = 250,
    maxDelayMs = 4_000,
    jitter = true,
    maxRetryAfterMs = 600_000,
  } = options;
  return { maxAttempts, baseDelayMs, maxDelayMs, jitter, maxRetryAfterMs };
}

/** The wait after a failed attempt, counted from 1. */
export function backoffMs(policy: RetryPolicy, attempt: number): number {
  const delayMs = Math.min(policy.baseDelayMs * 2 ** Math.min(attempt - 1, 30), policy.maxDelayMs);
  return policy.jitter ? delayMs * (0.5 + Math.random()) : delayMs;
}

/** Fetching what is paid for costs nothing, so it is retried even when retries are off. */
export function collectionAttempts(policy: RetryPolicy): number {
  return Math.max(policy.maxAttempts, 3);
}

/** The wait that a `Retry-After` header asks for, as seconds or as a date. */
export function retryAfterMs(headers: Headers): number | undefined {
  const value = headers.get("retry-after")?.trim() ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = /[a-z]{3}/i.test(value) ? Date.parse(value) : NaN;
  if (Number.isNaN(until)) return undefined;
  // The server's own clock, when it shows it, is the one that the date was set by.
  const now = Date.parse(headers.get("date") ?? "") || Date.now();
  return Math.max(0, until - now);
}
