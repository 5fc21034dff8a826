import { count } from "../../src/base/text.ts";
import type { NdArray } from "../../src/media/npy.ts";
import { formatShape, sizeOf } from "../../src/media/npy_header.ts";

/** How numbers were stored. JSON does not tell integers from floats. */
export type NumberType = "integer" | "float" | "unknown";

/** How a flat list of numbers makes a tensor. */
export interface TensorLayout {
  /** The length of each axis, in the order in which the axes are stored. */
  readonly shape: readonly number[];
  /** For each axis of the tensor, the stored axis that it is. By default the order is the same. */
  readonly permutation?: readonly number[];
}

/** Nested lists of numbers, held as one flat array and a shape. */
export class Tensor {
  readonly array: NdArray<Float32Array>;
  readonly numberType: NumberType;

  constructor(array: NdArray<Float32Array>, numberType: NumberType) {
    this.array = array;
    this.numberType = numberType;
  }

  /** Returns the numbers as pixels. Only floats may run from 0 to 1, so integers keep their type. */
  toPixels(): NdArray {
    const { array, array: { data }, numberType } = this;
    if (numberType === "float" || !data.every(Number.isInteger)) return array;
    if (numberType === "unknown" && data.includes(1) && data.every((value) => value <= 1)) {
      throw new Error(
        "its pixels are only 0 and 1, so it cannot be told whether 1 is white or nearly black. " +
          "Store them from 0 to 255",
      );
    }
    return { ...array, data: new Int32Array(data) };
  }
}

/** Returns the shape of a tensor with this layout. */
export function shapeOfLayout({ shape, permutation }: TensorLayout): readonly number[] {
  return permutation?.map((axis) => shape[axis]) ?? shape;
}

/** Gives a flat tensor its shape. Throws if it has too many or too few values. */
export function withLayout({ array: { data }, numberType }: Tensor, layout: TensorLayout): Tensor {
  const size = sizeOf(layout.shape);
  if (data.length !== size) {
    throw new Error(
      `expected ${count(size, "value")} for the shape ${formatShape(layout.shape)}, received ` +
        `${data.length}. Write the row again`,
    );
  }
  return new Tensor({ data: permute(data, layout), shape: shapeOfLayout(layout) }, numberType);
}

/** Puts values in the row-major order of the permuted axes. */
function permute(data: Float32Array, { shape, permutation }: TensorLayout): Float32Array {
  if (!permutation) return data;
  const strides = shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));
  const innermostFirst = permutation.toReversed();
  return data.map((_, index) => {
    let from = 0;
    for (const axis of innermostFirst) {
      from += index % shape[axis] * strides[axis];
      index = Math.floor(index / shape[axis]);
    }
    return data[from];
  });
}
