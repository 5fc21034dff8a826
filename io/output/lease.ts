import { startTimer } from "../../src/base/abort.ts";
import { encodeText, equalBytes, parseJson, randomHex } from "../../src/base/bytes.ts";
import type { Shard } from "../../src/rows/shard.ts";
import type { Store } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { shardFileKey } from "./layout.ts";

// If the holder dies, others wait at most this long.
const DURATION_MS = 90_000;
const RENEW_EVERY_MS = 30_000;

/** The exclusive right to buy for a destination. It is renewed until it is released. */
export class Lease {
  readonly #store: Store;
  readonly #key: string;
  readonly #owner = randomHex(16);
  readonly #loss = new AbortController();
  /** Aborts when the lease is not, or is no longer, ours. */
  readonly lost: AbortSignal = this.#loss.signal;
  #holders = 0;
  #expiresAt = 0;
  #renewal: Promise<void> = Promise.resolve();
  #cancelTimer = (): void => {};

  /**
   * Tries to take the lease. If another run holds it, `lost` is already aborted. If `shared` is
   * this same lease and is still held, the caller becomes one more holder of it.
   */
  static async take({ store, layout }: Destination, shard?: Shard, shared?: Lease): Promise<Lease> {
    const key = shardFileKey(layout, "lease", shard);
    const isShared = shared && shared.#key === key && shared.#holders > 0 && shared.#isOurs;
    const lease = isShared ? shared : new Lease(store, key);
    if (lease.#holders++ === 0) await lease.#claim({ isRenewal: false });
    return lease;
  }

  private constructor(store: Store, key: string) {
    this.#store = store;
    this.#key = key;
  }

  /** Releases the lease once its last holder calls this. If that fails, it expires by itself. */
  async release(): Promise<void> {
    if (--this.#holders > 0) return;
    await this.#renewal;
    this.#cancelTimer();
    if (this.#isOurs) await this.#store.delete([this.#key]).catch(() => {});
  }

  get #isOurs(): boolean {
    return !this.lost.aborted && Date.now() < this.#expiresAt;
  }

  /** Writes the lease if it is free or, for a renewal, if no other run has had it meanwhile. */
  async #claim({ isRenewal }: { readonly isRenewal: boolean }): Promise<void> {
    const found = await this.#store.get(this.#key);
    const { owner, expires_at } = Object(found && parseJson(found.bytes));
    const expiresAt = Date.now() + DURATION_MS;
    const claim = encodeText(JSON.stringify({ owner: this.#owner, expires_at: expiresAt }));
    const isFree = owner === this.#owner || !(isRenewal || expires_at > Date.now());
    const ifVersion = found?.version ?? null;
    if (!isFree || !await this.#put(claim, ifVersion)) return this.#loss.abort();
    this.#expiresAt = expiresAt;
    this.#renewLater();
  }

  /**
   * Resolves to whether the claim is stored. A write that is sent twice fails its own condition.
   */
  async #put(claim: Uint8Array, ifVersion: string | null): Promise<boolean> {
    if (await this.#store.put(this.#key, claim, { ifVersion })) return true;
    const found = await this.#store.get(this.#key);
    return found !== undefined && equalBytes(found.bytes, claim);
  }

  #renewLater(): void {
    this.#cancelTimer = startTimer(RENEW_EVERY_MS, () => {
      // If another run takes the lease while the store is away, the next renewal shows that.
      this.#renewal = this.#claim({ isRenewal: true }).catch(() => this.#renewLater());
    });
  }
}
