import { randomHex } from "../../src/base/bytes.ts";
import { retry, type RetryPolicy } from "../../src/http/retry.ts";
import type { Store } from "./store.ts";

const LOCKS = ".dream/tmp/locks";
// A claim that is older than this is assumed to belong to a writer that has died.
const STALE_AFTER_MS = 60_000;

/** Another writer has claimed the lock too. */
class LockBusyError extends Error {}

const LOCK_POLICY: RetryPolicy = (error, attempt) =>
  error instanceof LockBusyError
    ? { delayMs: Math.random() * Math.min(100 * attempt, 2000) }
    : undefined;

/**
 * Runs a task while no other writer does, on a store that has no conditional writes. Each writer
 * stores a claim and then lists all claims. If two writers overlap, at least one of them sees the
 * other's claim and retries.
 */
export function withListedLock<T>(store: Store, task: () => Promise<T>): Promise<T> {
  return retry(async () => {
    const claim = `${LOCKS}/${Date.now()}-${randomHex(16)}`;
    await store.put(claim, Uint8Array.of(0));
    try {
      for await (const { key } of store.list(LOCKS)) {
        const ageMs = Math.abs(Date.now() - parseInt(key.slice(LOCKS.length + 1)));
        if (key !== claim && ageMs < STALE_AFTER_MS) throw new LockBusyError();
      }
      return await task();
    } finally {
      await store.delete([claim]).catch(() => {});
    }
  }, LOCK_POLICY);
}
