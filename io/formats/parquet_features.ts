// Reads from a footer how large the columns are, and which types Python's `datasets` declares.
import type { FileMetaData, SchemaTree } from "hyparquet";
import { is } from "../../src/base/arguments.ts";
import { parseJson } from "../../src/base/bytes.ts";

const MEDIA = /"_type":"(Image|Video|Audio|Pdf|Nifti)"/;

/** The most bytes that a column may take in an average row. A larger column is called heavy. */
export const HEAVY_BYTES = { binary: 1024, other: 64 * 1024 } as const;

const NUMBER_BYTES = 4;

/** Returns the feature, which is the type, that `datasets` has declared for each column. */
export function parseFeatures(metadata: FileMetaData): Record<string, unknown> {
  const json = metadata.key_value_metadata?.find(({ key }) => key === "huggingface")?.value;
  return Object(Object(parseJson(json ?? "")).info?.features);
}

/** Returns the shape of a feature that is an `Array2D`, or lists with fixed lengths. */
export function declaredShape(feature: unknown): number[] | undefined {
  const shape = [];
  let level = Object(feature);
  for (; level.feature; level = Object(level.feature)) shape.push(level.length);
  if (Array.isArray(level.shape)) shape.push(...level.shape);
  return shape.length > 0 && shape.every(is.positiveInteger.accepts) ? shape : undefined;
}

/** Whether a column holds media, or is too large to copy into every row's metadata. */
export function isHeavy(metadata: FileMetaData, column: SchemaTree, feature: unknown): boolean {
  const { element, children } = column;
  const isFile = children.map((child) => child.element.name).sort().join() === "bytes,path";
  if (isFile || MEDIA.test(JSON.stringify(feature) ?? "")) return true;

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
