/** Shares the results of the last few tasks, by key. A failure is not remembered. */
export class Recent<K, V> {
  readonly #results = new Map<K, Promise<V>>();
  readonly #size: number;

  constructor(size: number) {
    this.#size = size;
  }

  /** The result for a key, from the task unless it is still held. */
  get(key: K, task: () => Promise<V>): Promise<V> {
    const result = this.#results.get(key) ?? task().catch((error) => {
      this.#results.delete(key);
      throw error;
    });
    this.#results.delete(key);
    this.#results.set(key, result);
    if (this.#results.size > this.#size) this.#results.delete(this.#results.keys().next().value!);
    return result;
  }
}
