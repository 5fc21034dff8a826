/** Options for a {@linkcode Cache}. */
export interface CacheOptions<V> {
  /** How much of the capacity a value takes. Defaults to 1. */
  readonly sizeOf?: (value: V) => number;
  /** Whether a value must stay, even if the cache is over its capacity. */
  readonly isInUse?: (value: V) => boolean;
  /** Called with each value that leaves the cache. */
  readonly onDelete?: (value: V) => void;
}

/** Keeps the values that were used last, up to a capacity. A promise that rejects is not kept. */
export class Cache<K, V> {
  /** The value that was used longest ago comes first. */
  readonly #values = new Map<K, V>();
  readonly #capacity: number;
  readonly #options: CacheOptions<V>;

  constructor(capacity: number, options: CacheOptions<V> = {}) {
    this.#capacity = capacity;
    this.#options = options;
  }

  /** The values that the cache holds. */
  get values(): V[] {
    return [...this.#values.values()];
  }

  /** Returns the value for a key, and calls `create` if the cache has none. */
  getOrCreate(key: K, create: () => V): V {
    const known = this.#values.get(key);
    const value = known ?? create();
    if (!known && value instanceof Promise) value.catch(() => this.delete(key));
    this.#values.delete(key);
    this.#makeRoomFor(value);
    this.#values.set(key, value);
    return value;
  }

  /** Removes the value for a key, if there is one. */
  delete(key: K): void {
    const value = this.#values.get(key);
    if (this.#values.delete(key)) this.#options.onDelete?.(value as V);
  }

  /** Removes every value. */
  clear(): void {
    for (const key of this.#values.keys()) this.delete(key);
  }

  #makeRoomFor(added: V): void {
    const { sizeOf = () => 1, isInUse } = this.#options;
    let size = this.values.reduce((sum, value) => sum + sizeOf(value), sizeOf(added));
    for (const [key, value] of this.#values) {
      if (size <= this.#capacity) return;
      if (isInUse?.(value)) continue;
      this.delete(key);
      size -= sizeOf(value);
    }
  }
}
