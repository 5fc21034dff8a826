/**
 * Finds repeated ids. It keeps a 128-bit hash of each id in one typed array, because a `Set` would
 * keep every string in memory, and a stream may have millions of rows.
 */
export class IdSet {
  #slots = new Uint32Array(4 * 1024);
  #size = 0;

  /** Adds an id, and returns whether it is new. */
  add(id: string): boolean {
    if (!insert(this.#slots, hashOf(id))) return false;
    if (++this.#size * 4 > this.#slots.length * 0.75) this.#grow();
    return true;
  }

  #grow(): void {
    const old = this.#slots;
    this.#slots = new Uint32Array(old.length * 2);
    for (let at = 0; at < old.length; at += 4) {
      if (old[at] !== 0) insert(this.#slots, old.subarray(at, at + 4));
    }
  }
}

/** Puts a hash in the first free slot, unless it is there. A slot that starts with 0 is free. */
function insert(slots: Uint32Array, hash: ArrayLike<number>): boolean {
  const mask = slots.length - 1;
  for (let at = hash[1] << 2 & mask;; at = at + 4 & mask) {
    if (slots[at] === 0) {
      slots.set(hash, at);
      return true;
    }
    if ([0, 1, 2, 3].every((i) => slots[at + i] === hash[i])) return false;
  }
}

function hashOf(id: string): number[] {
  const lanes = [0x9e3779b1, 0x85ebca77, 0xc2b2ae3d, 0x27d4eb2f].map((multiplier) => {
    let hash = multiplier;
    for (let i = 0; i < id.length; i++) {
      hash = Math.imul(hash ^ id.charCodeAt(i), multiplier);
      hash ^= hash >>> 15;
    }
    return hash >>> 0;
  });
  lanes[0] ||= 1;
  return lanes;
}
