// What a footer tells of its columns: the types that `datasets` declares, and their weight.
import type { FileMetaData, SchemaTree } from "hyparquet";
import { is } from "../../src/base/arguments.ts";
import { parseJson } from "../../src/base/bytes.ts";

const MEDIA = /"_type":"(Image|Video|Audio|Pdf|Nifti)"/;

/** The most that a column of metadata may take for an average row. */
export const HEAVY_BYTES = { binary: 1024, other: 64 * 1024 } as const;

const NUMBER_BYTES = 4;

function featureOf(metadata: FileMetaData, column: string): unknown {
  const json = metadata.key_value_metadata?.find(({ key }) => key === "huggingface")?.value;
  return Object(Object(parseJson(json ?? "")).info?.features)[column];
}

/** The shape of an `Array2D` column, or of lists with fixed lengths. */
export function declaredShape(metadata: FileMetaData, column: string): number[] | undefined {
  const shape = [];
  let feature = Object(featureOf(metadata, column));
  for (; feature.feature; feature = Object(feature.feature)) shape.push(feature.length);
  if (Array.isArray(feature.shape)) shape.push(...feature.shape);
  return shape.length > 0 && shape.every(is.positiveInteger.accepts) ? shape : undefined;
}

/** Whether a column holds media, or is too large to copy into every row's metadata. */
export function isHeavy(metadata: FileMetaData, { element, children }: SchemaTree): boolean {
  const isFile = children.map((child) => child.element.name).sort().join() === "bytes,path";
  if (isFile || MEDIA.test(JSON.stringify(featureOf(metadata, element.name)) ?? "")) return true;

  let bytes = 0;
  for (const { meta_data: chunk } of metadata.row_groups.flatMap(({ columns }) => columns)) {
    if (chunk?.path_in_schema[0] !== element.name) continue;
    // A dictionary can make the stored size far smaller than that of the values.
    bytes += Math.max(
      Number(chunk.total_uncompressed_size),
      Number(chunk.size_statistics?.unencoded_byte_array_data_bytes ?? 0),
      Number(chunk.num_values) * NUMBER_BYTES,
    );
  }
  const isBinary = element.type === "BYTE_ARRAY" && !element.converted_type &&
    !element.logical_type;
  return bytes / Number(metadata.num_rows) > HEAVY_BYTES[isBinary ? "binary" : "other"];
}
