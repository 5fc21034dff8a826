import { isWorkers } from "../../src/base/host.ts";

// Lookups in order use each piece at least this often before they need the next.
const USES_IN_ORDER = 16;
const MAX_GROWTH_ON_WORKERS = 3;

/**
 * Keeps the pieces of a sorted whole that were used last. Lookups in order need only a few. Lookups
 * in any other order would read the same pieces again and again, so they make the cache grow.
 */
export class RangeCache<T> {
  /** The piece that was used last comes first. */
  #pieces: T[] = [];
  readonly #maxCapacity: number;
  #capacity: number;
  #lastStart = "";
  #usesSinceAdd = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
    this.#maxCapacity = isWorkers() ? capacity * MAX_GROWTH_ON_WORKERS : Infinity;
  }

  /** Returns the piece that passes a test, if the cache has it. */
  find(test: (piece: T) => boolean): T | undefined {
    const index = this.#pieces.findIndex(test);
    if (index < 0) return undefined;
    this.#usesSinceAdd++;
    if (index > 0) this.#pieces.unshift(...this.#pieces.splice(index, 1));
    return this.#pieces[0];
  }

  /** Adds a piece. `start` is its place in the order. */
  add(start: string, piece: T): T {
    const isOutOfOrder = start < this.#lastStart && this.#usesSinceAdd < USES_IN_ORDER;
    if (isOutOfOrder && this.#capacity < this.#maxCapacity) this.#capacity++;
    [this.#lastStart, this.#usesSinceAdd] = [start, 0];
    this.#pieces = [piece, ...this.#pieces.slice(0, this.#capacity - 1)];
    return piece;
  }

  /** Removes the pieces that pass a test. */
  delete(test: (piece: T) => boolean): void {
    this.#pieces = this.#pieces.filter((piece) => !test(piece));
  }
}
