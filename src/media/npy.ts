import { checkArgument, is } from "../base/arguments.ts";
import { asBytes, concat, viewOf } from "../base/bytes.ts";
import { InputValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { describe, formatBytes } from "../base/text.ts";
import {
  formatShape,
  npyError,
  type NpyHeader,
  readNpyHeader,
  sizeOf,
  writeNpyHeader,
} from "./npy_header.ts";
import { longDoubleError, VALUE_READERS } from "./npy_types.ts";

/** Numbers in row-major order, with the length of each axis. */
export interface NdArray<Data extends ArrayLike<number> = ArrayLike<number>> {
  /** The values. The index of the last axis changes fastest. */
  readonly data: Data;
  /** The length of each axis. */
  readonly shape: readonly number[];
}

/** Throws unless the array has as many values as its shape says. */
export function checkShape(action: string, array: NdArray): void {
  const { data, shape } = array ?? {};
  const isShape = Array.isArray(shape) && shape.every(is.count.accepts);
  if (isShape && data?.length === sizeOf(shape)) return;
  const received = isShape
    ? `${data?.length ?? "no"} values for the shape ${formatShape(shape)}`
    : describe(array);
  throw new InputValidationError(
    `Cannot ${action}: expected { data, shape } with a value for each place, received ${received}`,
  );
}

/**
 * Writes a float32 `.npy` file.
 *
 * ```ts
 * import { encodeNpy } from "@dream/engine";
 *
 * const actionsBytes = encodeNpy({ data: new Float32Array(48 * 384), shape: [48, 384] });
 * ```
 */
export function encodeNpy(array: NdArray): Uint8Array<ArrayBuffer> {
  checkShape("write the array", array);
  const { data, shape } = array;
  const floats = data instanceof Float32Array ? data : Float32Array.from(data, Number);
  return concat([writeNpyHeader(shape), asBytes(floats)]);
}

/** Reads a `.npy` file of any numeric type, byte order and memory order as row-major float32. */
export function decodeNpy(bytes: Uint8Array): NdArray<Float32Array> {
  checkArgument("read the array", "bytes", bytes, is.bytes);
  const header = readNpyHeader(bytes);
  const { type, littleEndian, fortranOrder, shape } = header;
  const values = valueBytes(bytes, header);
  if (type === "f4" && littleEndian && !fortranOrder) {
    return { data: new Float32Array(new Uint8Array(values).buffer), shape };
  }
  const data = convert(values, header);
  // If another kind of processor saved the `longdouble` values, round numbers would all read as 0.
  const isAmbiguous = header.itemBytes > 8 && !data.some(Boolean) && values.some(Boolean);
  if (isAmbiguous) throw longDoubleError();
  return { data, shape };
}

/** Returns the bytes of the values. Throws if some are missing, or if they are over the limit. */
export function valueBytes(bytes: Uint8Array, header: NpyHeader): Uint8Array {
  const { shape, itemBytes, offset } = header;
  const size = sizeOf(shape) * itemBytes;
  if (!(size <= LIMITS.arrayBytes)) {
    throw npyError(
      `its shape ${formatShape(shape)} is over the limit of ${formatBytes(LIMITS.arrayBytes)}. ` +
        "Split it into shorter episodes",
    );
  }
  if (offset + size > bytes.length) {
    throw npyError(
      `the file is cut short: the shape ${formatShape(shape)} needs ${size} bytes of values, ` +
        `and it has ${bytes.length - offset}. Copy or save it again`,
    );
  }
  return bytes.subarray(offset, offset + size);
}

function convert(values: Uint8Array, header: NpyHeader): Float32Array {
  const { type, itemBytes, littleEndian, fortranOrder, shape } = header;
  const read = VALUE_READERS[type];
  const view = viewOf(values);
  const data = new Float32Array(sizeOf(shape));
  const strides = shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));
  for (let stored = 0; stored < data.length; stored++) {
    const index = fortranOrder ? rowMajorIndex(stored, shape, strides) : stored;
    data[index] = read(view, stored * itemBytes, littleEndian);
  }
  return data;
}

/** Converts an index from Fortran order, in which the first axis changes fastest. */
function rowMajorIndex(stored: number, shape: readonly number[], strides: number[]): number {
  let index = 0;
  for (let axis = 0; axis < shape.length; axis++) {
    index += (stored % shape[axis]) * strides[axis];
    stored = Math.floor(stored / shape[axis]);
  }
  return index;
}
