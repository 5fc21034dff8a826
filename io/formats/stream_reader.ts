import { concat } from "../../src/base/bytes.ts";
import type { PartReader, StoredData } from "./part_reader.ts";
import { READ_AHEAD_BYTES } from "./read_buffer.ts";

interface Decompressor {
  push(chunk: Uint8Array, isLast: boolean): void;
}

/** A library's streaming decompressor, and how much input to give it at a time. */
export interface StreamCodec {
  readonly Decompressor: new (onData: (chunk: Uint8Array) => void) => Decompressor;
  readonly stepBytes: number;
}

// How many times over the data may be decompressed in vain before that counts as wasteful.
const MAX_WASTED_PASSES = 3;

/** Reads ranges of data that can be decompressed only from its start. To go back, it starts over. */
export class StreamReader implements PartReader {
  readonly #data: StoredData;
  readonly #codec: StreamCodec;
  #pass: Pass | undefined;
  #lastEnd = 0;
  #skippedBytes = 0;

  constructor(data: StoredData, codec: StreamCodec) {
    this.#data = data;
    this.#codec = codec;
  }

  get isWasteful(): boolean {
    return this.#skippedBytes > MAX_WASTED_PASSES * this.#data.size;
  }

  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    if (!this.#pass || start < this.#pass.start) {
      this.#pass = new Pass(this.#data, this.#codec);
      this.#lastEnd = 0;
    }
    const bytes = await this.#pass.read(start, end, signal);
    this.#skippedBytes += Math.max(0, start - this.#lastEnd);
    this.#lastEnd = end;
    return bytes;
  }
}

/** Decompresses data once, from its start. It drops what lies before the range that it is asked for. */
class Pass {
  /** The offset of the first decompressed byte that it still has. */
  start = 0;
  readonly #data: StoredData;
  readonly #stepBytes: number;
  readonly #decompressor: Decompressor;
  readonly #output: Uint8Array[] = [];
  #outputEnd = 0;
  #input: Uint8Array = new Uint8Array();
  /** The offset in the file at which `#input` ends. */
  #inputEnd: number;
  /** A decompressor that has failed once must not be given more input. */
  #failure: unknown;

  constructor(data: StoredData, { Decompressor, stepBytes }: StreamCodec) {
    this.#data = data;
    this.#stepBytes = stepBytes;
    this.#inputEnd = data.start;
    this.#decompressor = new Decompressor((chunk) => {
      this.#output.push(chunk);
      this.#outputEnd += chunk.length;
    });
  }

  async read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array> {
    for (this.#dropBefore(start); this.#outputEnd < end; this.#dropBefore(start)) {
      if (this.#input.length === 0) await this.#readInput(signal);
      this.#step();
    }
    let offset = this.start;
    return concat(this.#output.map((chunk) => {
      const part = chunk.subarray(Math.max(0, start - offset), Math.max(0, end - offset));
      offset += chunk.length;
      return part;
    }));
  }

  #dropBefore(offset: number): void {
    while (this.#output.length > 0 && this.start + this.#output[0].length <= offset) {
      this.start += this.#output[0].length;
      this.#output.shift();
    }
  }

  async #readInput(signal?: AbortSignal): Promise<void> {
    const { file, end } = this.#data;
    const until = Math.min(this.#inputEnd + READ_AHEAD_BYTES, end);
    this.#input = await file.read(this.#inputEnd, until, signal);
    if (this.#input.length === 0) throw new Error("a page holds less data than it declares");
    this.#inputEnd += this.#input.length;
  }

  #step(): void {
    if (this.#failure) throw this.#failure;
    const step = this.#input.subarray(0, this.#stepBytes);
    this.#input = this.#input.subarray(step.length);
    try {
      this.#decompressor.push(step, this.#input.length === 0 && this.#inputEnd === this.#data.end);
    } catch (error) {
      throw this.#failure = error;
    }
  }
}
