import { sleep } from "../../src/base/abort.ts";
import { randomHex } from "../../src/base/bytes.ts";
import { listAll, type Store } from "./store.ts";

const LOCKS = ".dream/tmp/locks";
// An older claim is taken for that of a writer who has died.
const STALE_AFTER_MS = 60_000;

/**
 * Runs a task while no other writer does, on a store with no conditional writes. Each leaves a
 * claim and then lists the claims, so of two that overlap at least one sees the other and yields.
 */
export async function withListedLock<T>(store: Store, task: () => Promise<T>): Promise<T> {
  for (let tries = 1;; tries++) {
    const claim = `${LOCKS}/${Date.now()}-${randomHex(16)}`;
    await store.put(claim, Uint8Array.of(0));
    try {
      const rivals = (await listAll(store, LOCKS)).filter(({ key }) => {
        const ageMs = Math.abs(Date.now() - parseInt(key.slice(LOCKS.length + 1)));
        return key !== claim && ageMs < STALE_AFTER_MS;
      });
      if (rivals.length === 0) return await task();
    } finally {
      await store.delete([claim]).catch(() => {});
    }
    await sleep(Math.random() * Math.min(100 * tries, 2000));
  }
}
