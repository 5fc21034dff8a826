/** Writes the bit fields of an H.264 NAL unit. */
export class BitWriter {
  readonly #bytes: number[] = [];
  #pending = 0;
  #pendingBits = 0;

  /** Writes an unsigned number in a fixed width. */
  bits(width: number, value: number): this {
    for (let shift = width - 1; shift >= 0; shift--) {
      this.#pending = this.#pending << 1 | (value >>> shift & 1);
      if (++this.#pendingBits < 8) continue;
      this.#bytes.push(this.#pending);
      this.#pending = this.#pendingBits = 0;
    }
    return this;
  }

  /** Writes an unsigned exponential-Golomb code, the standard's `ue(v)`. */
  unsigned(value: number): this {
    const width = 32 - Math.clz32(value + 1);
    return this.bits(width - 1, 0).bits(width, value + 1);
  }

  /** Writes a signed exponential-Golomb code, the standard's `se(v)`. */
  signed(value: number): this {
    return this.unsigned(value > 0 ? 2 * value - 1 : -2 * value);
  }

  /** Pads with zeros to a whole byte, then writes bytes. */
  aligned(bytes: Uint8Array): this {
    this.bits((8 - this.#pendingBits) % 8, 0);
    for (const byte of bytes) this.#bytes.push(byte);
    return this;
  }

  /** Returns the finished unit. Bytes that a decoder would mistake for a start code are escaped. */
  finish(header: number): Uint8Array {
    this.bits(1, 1).aligned(new Uint8Array());
    const escaped = [header];
    let zeros = 0;
    for (const byte of this.#bytes) {
      if (zeros >= 2 && byte <= 3) {
        escaped.push(3);
        zeros = 0;
      }
      escaped.push(byte);
      zeros = byte === 0 ? zeros + 1 : 0;
    }
    return new Uint8Array(escaped);
  }
}
