import { startTimer } from "../../src/base/abort.ts";
import { encodeText, parseJson, randomHex } from "../../src/base/bytes.ts";
import type { Shard } from "../../src/rows/shard.ts";
import type { Store } from "../store/store.ts";
import type { Destination } from "./destination.ts";

// A holder that dies keeps others out for this long at most.
const TERM_MS = 90_000;
const RENEW_EVERY_MS = 30_000;

/** The sole right to buy for a destination, for as long as its holder lives. */
export class Lease {
  readonly #store: Store;
  readonly #key: string;
  readonly #owner = randomHex(16);
  readonly #loss = new AbortController();
  #expiresAt = 0;
  #renewal: Promise<void> = Promise.resolve();
  #cancelTimer = (): void => {};

  /** Tries for the lease. If another holds it, `lost` is aborted from the start. */
  static async take({ store, layout }: Destination, shard?: Shard): Promise<Lease> {
    const part = shard ? `-${shard.index}-of-${shard.count}` : "";
    const lease = new Lease(store, `${layout.work}/lease${part}.json`);
    await lease.#claim();
    return lease;
  }

  private constructor(store: Store, key: string) {
    this.#store = store;
    this.#key = key;
  }

  /** Aborts when the lease is not, or is no longer, ours. */
  get lost(): AbortSignal {
    return this.#loss.signal;
  }

  /** Gives the lease up. If that fails, it lapses by itself. */
  async release(): Promise<void> {
    await this.#renewal;
    this.#cancelTimer();
    if (this.lost.aborted || Date.now() >= this.#expiresAt) return;
    await this.#store.delete([this.#key]).catch(() => {});
  }

  async #claim(): Promise<void> {
    const found = await this.#store.get(this.#key);
    const { owner, expires_at } = Object(found && parseJson(found.bytes));
    const expiresAt = Date.now() + TERM_MS;
    const claim = encodeText(JSON.stringify({ owner: this.#owner, expires_at: expiresAt }));
    const isFree = owner === this.#owner || !(expires_at > Date.now());
    if (
      !isFree || !await this.#store.put(this.#key, claim, { ifVersion: found?.version ?? null })
    ) {
      return this.#loss.abort();
    }
    this.#expiresAt = expiresAt;
    this.#cancelTimer = startTimer(RENEW_EVERY_MS, () => {
      this.#renewal = this.#claim().catch(() => this.#loss.abort());
    });
  }
}
