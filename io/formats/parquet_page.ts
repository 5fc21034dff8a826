// Decodes one page with hyparquet's low-level functions. hyparquet's own reader turns each number
// of a nested list into several elements of JavaScript arrays. This one keeps typed arrays, and
// builds only the rows that are asked for.
import type { DecodedArray } from "hyparquet";
import { convert } from "hyparquet/src/convert.js";
import { decompressPage, readDataPage } from "hyparquet/src/datapage.js";
import { readRleBitPackedHybrid } from "hyparquet/src/encoding.js";
import { readPlain } from "hyparquet/src/plain.js";
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import type { parquetHeader } from "hyparquet/src/column.js";
import { viewOf } from "../../src/base/bytes.ts";

/** The header that comes before each page. */
export type PageHeader = ReturnType<typeof parquetHeader>;

/** A page's header, and the byte range of the page's data. */
export interface LocatedPage {
  readonly header: PageHeader;
  readonly start: number;
  readonly end: number;
}

/** How the pages of one leaf column are stored. */
export type Decoder = Parameters<typeof convert>[1];

/**
 * Some rows of one page of a leaf column, as parquet stores them. They are a series of entries. An
 * entry has two levels, and also a value unless it is a null or an empty list.
 */
export interface LeafSlice {
  /** For each entry, the depth of the list in which it is a new item. Level 0 starts a row. */
  readonly repetitions: Uint8Array;
  /** For each entry, how many of the optional or repeated fields on its path are present. */
  readonly definitions: Uint8Array;
  /** The values of the entries that have one. */
  readonly values: DecodedArray;
}

/** Gives the values that have these indexes. */
export type LookUp = (
  indexes: DecodedArray,
  signal?: AbortSignal,
) => DecodedArray | Promise<DecodedArray>;

/** The values of a data page, or their indexes if there is a `lookUp`. */
interface PageValues {
  readonly stored: DecodedArray;
  readonly lookUp?: LookUp;
}

type Reader = Parameters<typeof readRleBitPackedHybrid>[0];

/** Returns the number of entries in a page of any kind, or `NaN` if its header has none. */
export function entriesOf(header: PageHeader): number {
  const details = header.data_page_header ?? header.data_page_header_v2;
  return (details ?? header.dictionary_page_header)?.num_values ?? NaN;
}

/** Reads a dictionary page. */
export function decodeDictionary(
  bytes: Uint8Array,
  header: PageHeader,
  decoder: Decoder,
): LookUp {
  const { type, element, codec, compressors } = decoder;
  const page = decompressPage(bytes, header.uncompressed_page_size, codec, compressors);
  const count = header.dictionary_page_header?.num_values ?? 0;
  const values = readPlain({ view: viewOf(page), offset: 0 }, type, count, element.type_length);
  const dictionary = convert(values, decoder);
  return (indexes) => pick(dictionary, indexes);
}

/** Reads a data page of either version, which is held whole. */
export function decodePage(
  bytes: Uint8Array,
  header: PageHeader,
  decoder: Decoder,
  dictionary?: LookUp,
): Page {
  const { codec, compressors } = decoder;
  const { data_page_header_v2: v2, uncompressed_page_size: size } = header;
  const { encoding = "PLAIN" } = v2 ?? header.data_page_header ?? {};
  // Version 2 does not compress its levels.
  const page = v2 ? bytes : decompressPage(bytes, size, codec, compressors);

  return new Page(page, header, decoder, (count, offset) => {
    if (count === 0) return { stored: [] };
    let rest = page.subarray(offset);
    if (v2 && v2.is_compressed !== false) {
      rest = decompressPage(rest, size - offset, codec, compressors);
    }
    if (encoding.endsWith("_DICTIONARY")) {
      if (!dictionary) throw new Error("a page refers to a dictionary that is not there");
      return { stored: readIndexes(rest, count), lookUp: dictionary };
    }
    // With an empty schema path, hyparquet reads no levels and decodes only the values.
    const valuesHeader = { num_values: count, encoding } as Parameters<typeof readDataPage>[1];
    const { dataPage } = readDataPage(rest, valuesHeader, { ...decoder, schemaPath: [] });
    return { stored: convert(dataPage, decoder) };
  });
}

/** The rows of a data page. */
export class Page {
  /** Whether the page starts with the rest of a row that began in an earlier page. */
  readonly continuesRow: boolean;
  readonly #repetitions: Uint8Array;
  readonly #definitions: Uint8Array;
  /** The index of each row's first entry, followed by the number of entries. */
  readonly #entryStarts: number[] = [];
  /** The index of each row's first value, followed by the number of values. */
  readonly #valueStarts: number[] = [];
  readonly #values: PageValues;

  /**
   * Reads the levels at the start of `bytes`. Then it calls `readValues` with the number of values,
   * and the offset at which the levels end.
   */
  constructor(
    bytes: Uint8Array,
    header: PageHeader,
    { schemaPath }: Decoder,
    readValues: (count: number, offset: number) => PageValues,
  ) {
    // Version 2 has the lengths of its levels in the header.
    const v2 = header.data_page_header_v2;
    const entries = (v2 ?? header.data_page_header)?.num_values ?? 0;
    const maxLevel = getMaxDefinitionLevel(schemaPath);
    const depth = getMaxRepetitionLevel(schemaPath);
    const reader = { view: viewOf(bytes), offset: 0 };
    this.#repetitions = readLevels(reader, entries, depth, v2?.repetition_levels_byte_length);
    this.#definitions = readLevels(reader, entries, maxLevel, v2?.definition_levels_byte_length);
    this.continuesRow = this.#repetitions[0] > 0;
    this.#values = readValues(this.#findRowStarts(maxLevel), reader.offset);
  }

  /** The number of rows that start in this page. */
  get rowCount(): number {
    return this.#entryStarts.length - 1 - Number(this.continuesRow);
  }

  /**
   * Returns the rows from `from` up to `to`, counted from the first row that starts in this page.
   * If `from` is negative, the rest of a row that began in an earlier page is included.
   */
  async slice(from: number, to: number, signal?: AbortSignal): Promise<LeafSlice> {
    const [first, last] = [from, Math.min(to, this.rowCount)]
      .map((row) => Math.max(0, row + Number(this.continuesRow)));
    const [start, end] = [this.#entryStarts[first], this.#entryStarts[last]];
    const { stored, lookUp } = this.#values;
    const part = stored.slice(this.#valueStarts[first], this.#valueStarts[last]);
    return {
      repetitions: this.#repetitions.subarray(start, end),
      definitions: this.#definitions.subarray(start, end),
      values: lookUp ? await lookUp(part, signal) : part,
    };
  }

  /** Records where each row starts, and returns the number of values in the page. */
  #findRowStarts(maxLevel: number): number {
    const [repetitions, definitions] = [this.#repetitions, this.#definitions];
    let count = 0;
    for (let entry = 0; entry < repetitions.length; entry++) {
      if (repetitions[entry] === 0 || entry === 0) {
        this.#entryStarts.push(entry);
        this.#valueStarts.push(count);
      }
      if (definitions[entry] === maxLevel) count++;
    }
    this.#entryStarts.push(repetitions.length);
    this.#valueStarts.push(count);
    return count;
  }
}

function readLevels(reader: Reader, count: number, maxLevel: number, length?: number): Uint8Array {
  const levels = new Uint8Array(count);
  if (maxLevel > 0) readRleBitPackedHybrid(reader, 32 - Math.clz32(maxLevel), levels, length);
  else reader.offset += length ?? 0;
  return levels;
}

function readIndexes(bytes: Uint8Array, count: number): DecodedArray {
  const [width] = bytes;
  const indexes = width <= 8 ? new Uint8Array(count) : new Int32Array(count);
  if (width > 0) readRleBitPackedHybrid({ view: viewOf(bytes), offset: 1 }, width, indexes, 0);
  return indexes;
}

function pick(dictionary: DecodedArray, indexes: DecodedArray): DecodedArray {
  const values = new (dictionary.constructor as ArrayConstructor)(indexes.length);
  for (let i = 0; i < indexes.length; i++) {
    if (indexes[i] >= dictionary.length) throw new Error("a value is not in its dictionary");
    values[i] = dictionary[indexes[i]];
  }
  return values;
}
