// Decodes one page with hyparquet's parts. Its own reader turns every number of a nested list into
// several slots of JavaScript arrays; this keeps typed arrays, and builds only the row that is asked for.
import type { DecodedArray } from "hyparquet";
import { convert } from "hyparquet/src/convert.js";
import { decompressPage, readDataPage } from "hyparquet/src/datapage.js";
import { readRleBitPackedHybrid } from "hyparquet/src/encoding.js";
import { readPlain } from "hyparquet/src/plain.js";
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import type { parquetHeader } from "hyparquet/src/column.js";
import { viewOf } from "../../src/base/bytes.ts";

/** What stands before each page. */
export type PageHeader = ReturnType<typeof parquetHeader>;

/** How the pages of one leaf column are stored. */
export type Decoder = Parameters<typeof convert>[1];

/** A row's part of a page, as parquet stores it. */
export interface LeafSlice {
  /** For each place, the depth of the list in which it is a new item; 0 starts the row. */
  readonly repetitions: Uint8Array;
  /** For each place, how many of the levels above it are not null. */
  readonly definitions: Uint8Array;
  /** One for each place that is not null. */
  readonly values: DecodedArray;
}

type Reader = Parameters<typeof readRleBitPackedHybrid>[0];

/** Reads a dictionary page. */
export function decodeDictionary(
  bytes: Uint8Array,
  header: PageHeader,
  decoder: Decoder,
): DecodedArray {
  const { type, element, codec, compressors } = decoder;
  const page = decompressPage(bytes, header.uncompressed_page_size, codec, compressors);
  const count = header.dictionary_page_header?.num_values ?? 0;
  return convert(
    readPlain({ view: viewOf(page), offset: 0 }, type, count, element.type_length),
    decoder,
  );
}

/** A data page, of either version. */
export class Page {
  /** Whether it starts with the rest of a row that an earlier page began. */
  readonly continues: boolean;
  readonly #repetitions: Uint8Array;
  readonly #definitions: Uint8Array;
  /** Where each run starts, among the places and among the values, and where the last ends. */
  readonly #places: number[] = [];
  readonly #offsets: number[] = [];
  readonly #values: DecodedArray;
  readonly #dictionary: DecodedArray | undefined;

  constructor(bytes: Uint8Array, header: PageHeader, decoder: Decoder, dictionary?: DecodedArray) {
    const { schemaPath, codec, compressors } = decoder;
    const { data_page_header_v2: v2, uncompressed_page_size: size } = header;
    const { num_values: places = 0, encoding = "PLAIN" } = v2 ?? header.data_page_header ?? {};
    const deepest = getMaxDefinitionLevel(schemaPath);

    // Version 2 leaves its levels uncompressed, and gives their lengths in the header.
    const page = v2 ? bytes : decompressPage(bytes, size, codec, compressors);
    const reader = { view: viewOf(page), offset: 0 };
    const depth = getMaxRepetitionLevel(schemaPath);
    this.#repetitions = readLevels(reader, places, depth, v2?.repetition_levels_byte_length);
    this.#definitions = readLevels(reader, places, deepest, v2?.definition_levels_byte_length);
    this.continues = this.#repetitions[0] > 0;
    const count = this.#findRowStarts(deepest);

    let rest = page.subarray(reader.offset);
    if (v2 && v2.is_compressed !== false && count > 0) {
      rest = decompressPage(rest, size - reader.offset, codec, compressors);
    }
    if (count === 0) this.#values = [];
    else if (encoding.endsWith("_DICTIONARY")) {
      if (!dictionary) throw new Error("a page refers to a dictionary that is not there");
      this.#dictionary = dictionary;
      this.#values = readIndexes(rest, count);
    } else {
      // With no path there are no levels to read, so this decodes the values alone.
      const bare = { num_values: count, encoding } as Parameters<typeof readDataPage>[1];
      this.#values = convert(
        readDataPage(rest, bare, { ...decoder, schemaPath: [] }).dataPage,
        decoder,
      );
    }
  }

  /** How many rows start in it. */
  get rowCount(): number {
    return this.#places.length - 1 - Number(this.continues);
  }

  /**
   * The data of the rows from `from` up to `to`, counted from the first row that starts in this page.
   * If `from` is negative, the rest of the row that an earlier page began is included.
   */
  slice(from: number, to: number): LeafSlice {
    const [first, last] = [from, Math.min(to, this.rowCount)]
      .map((row) => Math.max(0, row + Number(this.continues)));
    const [start, end] = [this.#places[first], this.#places[last]];
    const stored = this.#values.slice(this.#offsets[first], this.#offsets[last]);
    return {
      repetitions: this.#repetitions.subarray(start, end),
      definitions: this.#definitions.subarray(start, end),
      values: this.#dictionary ? lookUp(this.#dictionary, stored) : stored,
    };
  }

  /** Gives the number of values. */
  #findRowStarts(deepest: number): number {
    const [repetitions, definitions] = [this.#repetitions, this.#definitions];
    let count = 0;
    for (let place = 0; place < repetitions.length; place++) {
      if (repetitions[place] === 0 || place === 0) {
        this.#places.push(place);
        this.#offsets.push(count);
      }
      if (definitions[place] === deepest) count++;
    }
    this.#places.push(repetitions.length);
    this.#offsets.push(count);
    return count;
  }
}

function readLevels(reader: Reader, count: number, most: number, length?: number): Uint8Array {
  const levels = new Uint8Array(count);
  if (most > 0) readRleBitPackedHybrid(reader, 32 - Math.clz32(most), levels, length);
  else reader.offset += length ?? 0;
  return levels;
}

function readIndexes(bytes: Uint8Array, count: number): DecodedArray {
  const [width] = bytes;
  const indexes = width <= 8 ? new Uint8Array(count) : new Int32Array(count);
  if (width > 0) readRleBitPackedHybrid({ view: viewOf(bytes), offset: 1 }, width, indexes, 0);
  return indexes;
}

function lookUp(dictionary: DecodedArray, indexes: DecodedArray): DecodedArray {
  const values = new (dictionary.constructor as ArrayConstructor)(indexes.length);
  for (let i = 0; i < indexes.length; i++) {
    if (indexes[i] >= dictionary.length) throw new Error("a value is not in its dictionary");
    values[i] = dictionary[indexes[i]];
  }
  return values;
}
