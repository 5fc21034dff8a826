// Reads a large page one value at a time. By default pyarrow puts up to 1,024 values in a page
// whatever their size, so a page of frames takes hundreds of megabytes.
import { convert } from "hyparquet/src/convert.js";
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import { concat, viewOf } from "../../src/base/bytes.ts";
import { Cache } from "../../src/base/cache.ts";
import { MIB } from "../../src/base/limits.ts";
import type { ByteSource } from "./byte_source.ts";
import { canReadInParts, PageContent } from "./parquet_content.ts";
import { checkChunkSize } from "./parquet_limit.ts";
import {
  type Decoder,
  entriesOf,
  type LocatedPage,
  type LookUp,
  Page,
  type PageHeader,
} from "./parquet_page.ts";

const LARGE_PAGE_BYTES = 8 * MIB;
// Smaller values are too many to be read one at a time.
const LARGE_VALUE_BYTES = 4 * 1024;
// A run reads up to 16 rows at once, which may ask for their values in any order.
const ROWS_AT_ONCE = 16;
const VALUES_KEPT = 2 * ROWS_AT_ONCE;
const LENGTH_BYTES = 4;

/** Whether a page is large, and is of a kind that can be read one value at a time. */
export function isLargePage(header: PageHeader, { type, codec }: Decoder): boolean {
  const { uncompressed_page_size: size, data_page_header: v1, data_page_header_v2: v2 } = header;
  const isPlain = header.type === "DICTIONARY_PAGE" || (v2 ?? v1)?.encoding === "PLAIN";
  return type === "BYTE_ARRAY" && isPlain && canReadInParts(codec) && size > LARGE_PAGE_BYTES &&
    size / entriesOf(header) >= LARGE_VALUE_BYTES;
}

/** Opens a large dictionary page. It reads nothing yet. */
export function openLargeDictionary(file: ByteSource, page: LocatedPage, decoder: Decoder): LookUp {
  const { header, start, end } = page;
  const size = header.uncompressed_page_size;
  const content = new PageContent({ file, start, end, size }, decoder);
  return createLookUp(content, { offset: 0, count: entriesOf(header) }, decoder);
}

/** Opens a large data page. It reads only the levels. */
export async function openLargePage(
  file: ByteSource,
  { header, start, end }: LocatedPage,
  decoder: Decoder,
  signal?: AbortSignal,
): Promise<Page> {
  // In version 2 the levels come before the compressed data. In version 1 they are part of it.
  const v2 = header.data_page_header_v2;
  const before = v2 ? v2.repetition_levels_byte_length + v2.definition_levels_byte_length : 0;
  checkChunkSize(file.file.key, before);
  const content = new PageContent(
    { file, start: start + before, end, size: header.uncompressed_page_size - before },
    v2?.is_compressed === false ? { codec: "UNCOMPRESSED" } : decoder,
  );
  const levels = v2
    ? await file.read(start, start + before, signal)
    : await readLevelBytes(content, decoder, signal);
  return new Page(levels, header, decoder, (count, offset) => ({
    stored: Int32Array.from({ length: count }, (_, index) => index),
    lookUp: createLookUp(content, { offset: offset - before, count }, decoder),
  }));
}

/** Reads the levels of a version 1 page. Each kind that the column has comes after its length. */
async function readLevelBytes(
  content: PageContent,
  { schemaPath }: Decoder,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  let bytes = new Uint8Array();
  for (const maxLevel of [getMaxRepetitionLevel(schemaPath), getMaxDefinitionLevel(schemaPath)]) {
    if (maxLevel === 0) continue;
    const end = await findEnd(content, bytes.length, signal);
    bytes = concat([bytes, await content.read(bytes.length, end, signal)]);
  }
  return bytes;
}

/** Resolves to the end of some bytes that come after their length, which is at `offset`. */
async function findEnd(
  content: PageContent,
  offset: number,
  signal?: AbortSignal,
): Promise<number> {
  const length = await content.read(offset, offset + LENGTH_BYTES, signal);
  return offset + LENGTH_BYTES + viewOf(length).getUint32(0, true);
}

/** Makes the reader of `count` values that begin at `offset`. Its calls must not overlap. */
function createLookUp(
  content: PageContent,
  { offset, count }: { readonly offset: number; readonly count: number },
  decoder: Decoder,
): LookUp {
  // A value can be found only from the one before it, so the offsets that are known are kept.
  const offsets = [offset];
  const recent = new Cache<number, Promise<Uint8Array>>(VALUES_KEPT);

  function readKnown(index: number, signal?: AbortSignal): Promise<Uint8Array> {
    const [start, end] = [offsets[index] + LENGTH_BYTES, offsets[index + 1]];
    // The bytes are copied, because a view would keep its whole block in memory.
    const read = async (): Promise<Uint8Array> => concat([await content.read(start, end, signal)]);
    return recent.getOrCreate(index, read);
  }

  async function readValue(index: number, signal?: AbortSignal): Promise<Uint8Array> {
    if (!(index >= 0 && index < count)) throw new Error("a value is not in its dictionary");
    for (let next = offsets.length - 1; next <= index; next++) {
      offsets.push(await findEnd(content, offsets[next], signal));
      // The values just before this one are kept, since their rows may be about to ask for them.
      if (index - next < ROWS_AT_ONCE) await readKnown(next, signal);
    }
    return await readKnown(index, signal);
  }

  return async (indexes, signal) => {
    const values = new Map<number, unknown>();
    for (const index of [...new Set<number>(indexes as Int32Array)].sort((a, b) => a - b)) {
      values.set(index, convert([await readValue(index, signal)], decoder)[0]);
    }
    return Array.from(indexes as Int32Array, (index) => values.get(index));
  };
}
