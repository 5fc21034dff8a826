// Says how hyparquet is to decompress a leaf column and convert its values.
import { gunzipSync } from "fflate/browser";
import { decompress as unzstd } from "fzstd";
import type {
  ColumnMetaData,
  Compressors,
  FileMetaData,
  SchemaElement,
  SchemaTree,
} from "hyparquet";
// The entry point of hyparquet-compressors compiles wasm, which Workers cannot do.
import { decompressLz4, decompressLz4Raw } from "hyparquet-compressors/src/lz4.js";
import { DEFAULT_PARSERS } from "hyparquet/src/convert.js";
import { getTreePath } from "hyparquet/src/schema.js";
import { decodeText, parseJson } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { Decoder } from "./parquet_page.ts";

const BUILT_IN_CODECS = ["UNCOMPRESSED", "SNAPPY"];
const DECOMPRESSORS: Compressors = {
  GZIP: (input, size) => gunzipSync(input, { out: new Uint8Array(size) }),
  ZSTD: (input, size) => unzstd(input, new Uint8Array(size)),
  // The LZ4 decoder refuses an empty block, which is the dictionary of a column of nulls.
  LZ4: (input, size) => size === 0 ? new Uint8Array() : decompressLz4(input, size),
  LZ4_RAW: (input, size) => size === 0 ? new Uint8Array() : decompressLz4Raw(input, size),
};

// One value that cannot be converted would fail every row of its page. So invalid JSON stays text,
// and shapes stay bytes, as do the types that hyparquet refuses.
const PARSERS: Decoder["parsers"] = {
  ...DEFAULT_PARSERS,
  jsonFromBytes(bytes) {
    const value = parseJson(bytes);
    return value === undefined ? decodeText(bytes) : value;
  },
  geometryFromBytes: (bytes) => bytes,
  geographyFromBytes: (bytes) => bytes,
};
const REFUSED_TYPES = ["BSON", "INTERVAL"];

/** What the columns of one file share. */
export interface FileDecoding {
  readonly key: string;
  readonly schema: SchemaTree;
  readonly compressors: Compressors;
}

/** Resolves to a file's decompressors. Brotli is large, so it loads only for a file that uses it. */
export async function loadDecompressors({ row_groups }: FileMetaData): Promise<Compressors> {
  const chunks = row_groups.flatMap(({ columns }) => columns);
  if (!chunks.some(({ meta_data }) => meta_data?.codec === "BROTLI")) return DECOMPRESSORS;
  const { decompressBrotli } = await import("hyparquet-compressors/src/brotli.js");
  return { ...DECOMPRESSORS, BROTLI: decompressBrotli };
}

/** Makes the decoder for a leaf column of a file. Throws if its compression cannot be read. */
export function createDecoder(chunk: ColumnMetaData, file: FileDecoding): Decoder {
  const { path_in_schema: pathInSchema, type, codec } = chunk;
  const { key, schema, compressors } = file;
  if (!BUILT_IN_CODECS.includes(codec) && !compressors[codec]) {
    throw new InputValidationError(
      `Cannot read ${describe(key)}: expected snappy, gzip, zstd, LZ4, Brotli or no compression, ` +
        `received ${codec}. Write it again with one of those`,
    );
  }
  const schemaPath = getTreePath(schema, pathInSchema);
  const declared = schemaPath[schemaPath.length - 1].element;
  const isRefused = REFUSED_TYPES.includes(declared.converted_type ?? "");
  const element = isRefused ? asStored(declared) : declared;
  // Without `utf8: false`, binary columns are decoded as text, which destroys images.
  const decoding = { codec, parsers: PARSERS, compressors, utf8: false };
  return { pathInSchema, schemaPath, type, element, ...decoding };
}

/** Removes the meaning from a column's type, so that its values come as they are stored. */
export function asStored(element: SchemaElement): SchemaElement {
  return { ...element, converted_type: undefined, logical_type: undefined };
}
