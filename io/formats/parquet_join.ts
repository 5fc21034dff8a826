// Joins parquet files without decoding them. Import this file lazily, because its libraries are
// slow to load.
import { type FileMetaData, parquetMetadata, parquetMetadataAsync, type RowGroup } from "hyparquet";
import { ByteWriter } from "hyparquet-writer";
import { writeMetadata } from "hyparquet-writer/src/metadata.js";
import { encodeText } from "../../src/base/bytes.ts";
import type { ByteSource } from "./byte_source.ts";

const MAGIC = encodeText("PAR1");
// A file ends with its footer, the footer's length in four bytes, and the magic word.
const TRAILER_BYTES = 8;
const LABEL_KEY = "dream.joined_from";

/**
 * Yields the bytes of one file with the row groups of all these files, which `encodeTable` must
 * have written with the same columns. {@linkcode readLabel} reads the label back.
 */
export async function* joinParquet(
  files: AsyncIterable<Uint8Array>,
  label: string,
): AsyncGenerator<Uint8Array> {
  let joined: FileMetaData | undefined;
  let offset = MAGIC.length;
  yield MAGIC;
  for await (const bytes of files) {
    const footer = parquetMetadata(bytes.slice().buffer, { geoparquet: false });
    joined ??= { ...footer, num_rows: 0n, row_groups: [] };
    joined.num_rows += footer.num_rows;
    const shift = BigInt(offset - MAGIC.length);
    joined.row_groups.push(...footer.row_groups.map((group) => moveGroup(group, shift)));
    const data = bytes.subarray(MAGIC.length, -(footer.metadata_length + TRAILER_BYTES));
    offset += data.length;
    yield data;
  }
  const writer = new ByteWriter();
  const key_value_metadata = [{ key: LABEL_KEY, value: label }];
  // The writer has its own, older copy of the reader's types.
  writeMetadata(writer, { ...joined, key_value_metadata } as Parameters<typeof writeMetadata>[1]);
  writer.appendBytes(MAGIC);
  yield new Uint8Array(writer.getBuffer());
}

/** Reads the label of a joined file. It resolves to `undefined` for any other parquet file. */
export async function readLabel({ file, read }: ByteSource): Promise<string | undefined> {
  const slice = async (start: number, end: number = file.size): Promise<ArrayBuffer> =>
    new Uint8Array(await read(start, end)).buffer;
  const footer = await parquetMetadataAsync({ byteLength: file.size, slice }, {
    geoparquet: false,
  });
  return footer.key_value_metadata?.find(({ key }) => key === LABEL_KEY)?.value;
}

/** Moves a row group's offsets. Its page index is left out, because that holds offsets too. */
function moveGroup(group: RowGroup, shift: bigint): RowGroup {
  const columns = group.columns.map(({ file_offset, meta_data: meta }) => ({
    file_offset: file_offset && file_offset + shift,
    meta_data: meta && {
      ...meta,
      data_page_offset: meta.data_page_offset + shift,
      dictionary_page_offset: meta.dictionary_page_offset && meta.dictionary_page_offset + shift,
    },
  }));
  return { ...group, columns };
}
