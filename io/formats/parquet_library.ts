// Import this lazily, never the libraries themselves: a bundler cannot shake a dynamic import.
import type { Compressors, FileMetaData, RowGroup } from "hyparquet";
import { parquetSchema } from "hyparquet";
import { assembleAsync, asyncGroupToRows, readRowGroup } from "hyparquet/src/rowgroup.js";

export { parquetMetadata, parquetSchema } from "hyparquet";
export { ByteWriter, ParquetWriter } from "hyparquet-writer";

/** A parquet file in memory, and which of its columns to read. */
export interface Reading {
  readonly file: ArrayBuffer;
  readonly metadata: FileMetaData;
  readonly columns: readonly string[];
  readonly compressors?: Compressors;
}

/** Reads a row group. `parquetReadObjects` would bring its query planner into a Worker's bundle. */
export function readGroup(
  { file, metadata, columns, compressors }: Reading,
  rowGroup: RowGroup,
): Promise<Record<string, unknown>[]> {
  const groupRows = Number(rowGroup.num_rows);
  const chunks = rowGroup.columns.flatMap(({ meta_data: columnMetadata }) => {
    if (!columnMetadata || !columns.includes(columnMetadata.path_in_schema[0])) return [];
    const startByte = Number(
      columnMetadata.dictionary_page_offset || columnMetadata.data_page_offset,
    );
    return {
      columnMetadata,
      range: { startByte, endByte: startByte + Number(columnMetadata.total_compressed_size) },
    };
  });
  const plan = { chunks, rowGroup, groupStart: 0, groupRows, selectStart: 0, selectEnd: groupRows };
  const whole = { metadata, rowStart: 0, fetches: [], groups: [plan] };
  const group = readRowGroup({ file, compressors, utf8: false }, whole, plan);
  return asyncGroupToRows(
    assembleAsync(group, parquetSchema(metadata)),
    0,
    groupRows,
    undefined,
    "object",
  );
}
