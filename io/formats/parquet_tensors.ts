// Finds the columns that are Arrow's `fixed_shape_tensor`. Parquet stores each as a flat list, and
// its shape is only in the Arrow schema that the writer adds to the footer.
import type { Field } from "@uwdata/flechette";
import type { FileMetaData } from "hyparquet";
import * as z from "zod/mini";
import { decodeText, fromBase64, parseJson } from "../../src/base/bytes.ts";
import type { TensorLayout } from "./tensor.ts";

const EXTENSION = "arrow.fixed_shape_tensor";

const axes = z.array(z.int().check(z.nonnegative()));
const layoutSchema = z.object({ shape: axes, permutation: z.nullish(axes) });

/** Resolves to the layout of each tensor column, by name. */
export async function readTensorLayouts(
  metadata: FileMetaData,
): Promise<Map<string, TensorLayout>> {
  const layouts = new Map<string, TensorLayout>();
  for (const { name, metadata: notes } of await arrowFields(metadata)) {
    if (notes?.get("ARROW:extension:name") !== EXTENSION) continue;
    const json = parseJson(notes.get("ARROW:extension:metadata") ?? "");
    const { data: layout } = z.safeParse(layoutSchema, json);
    if (!layout) continue;
    layouts.set(name, { shape: layout.shape, permutation: usablePermutation(layout) });
  }
  return layouts;
}

/** Resolves to the fields of the Arrow schema, or to none if it has no tensor or is unreadable. */
async function arrowFields({ key_value_metadata }: FileMetaData): Promise<Field[]> {
  const base64 = key_value_metadata?.find(({ key }) => key === "ARROW:schema")?.value ?? "";
  try {
    const bytes = fromBase64(base64);
    if (!decodeText(bytes).includes(EXTENSION)) return [];
    const { tableFromIPC } = await import("@uwdata/flechette");
    return tableFromIPC(bytes).schema.fields;
  } catch {
    // The other columns can be read without the schema, and a flat tensor fails its own row.
    return [];
  }
}

/**
 * Returns a permutation only if it swaps axes in pairs. For a rotation of three axes, pyarrow's
 * `from_numpy_ndarray` writes the inverse of what the format says. A rotation only moves a frame's
 * channels between the front and the back, so the frame is read just as well in its stored order.
 */
function usablePermutation(layout: z.infer<typeof layoutSchema>): number[] | undefined {
  const { shape, permutation } = layout;
  if (permutation?.length !== shape.length) return undefined;
  const isOwnInverse = permutation.every((axis, index) => permutation[axis] === index);
  return isOwnInverse && permutation.some((axis, index) => axis !== index)
    ? permutation
    : undefined;
}
