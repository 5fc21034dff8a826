import { npyError } from "./npy_header.ts";

/** Reads one value at a byte offset. */
export type ValueReader = (view: DataView, offset: number, littleEndian: boolean) => number;

function float16(view: DataView, offset: number, littleEndian: boolean): number {
  const bits = view.getUint16(offset, littleEndian);
  const sign = bits & 0x8000 ? -1 : 1;
  const exponent = (bits >> 10) & 0x1f;
  const fraction = bits & 0x3ff;
  if (exponent === 0x1f) return fraction ? NaN : sign * Infinity;
  return sign * (exponent ? fraction + 0x400 : fraction * 2) * 2 ** (exponent - 25);
}

/** Makes a reader for NumPy's `longdouble` on x86: an 80-bit float, padded to 12 or 16 bytes. */
function float80(size: number): ValueReader {
  return (view, offset, littleEndian) => {
    const fraction = view.getBigUint64(offset + (littleEndian ? 0 : size - 8), littleEndian);
    const head = view.getUint16(offset + (littleEndian ? 8 : size - 10), littleEndian);
    const exponent = head & 0x7fff;
    // Other processors use another format with the same name. Only x86 stores the leading 1 bit.
    if ((exponent > 0) !== (fraction >> 63n === 1n)) throw longDoubleError();
    return (head & 0x8000 ? -1 : 1) * (Number(fraction) / 2 ** 63) * 2 ** (exponent - 16383);
  };
}

/** Makes the error for a `longdouble` array that may not come from x86. */
export function longDoubleError(): Error {
  return npyError(
    'its longdouble values depend on the processor that saved them. Save array.astype("float32")',
  );
}

/** A reader for each type that a header can name. */
export const VALUE_READERS: Readonly<Record<string, ValueReader>> = {
  b1: (view, at) => view.getUint8(at),
  i1: (view, at) => view.getInt8(at),
  u1: (view, at) => view.getUint8(at),
  i2: (view, at, little) => view.getInt16(at, little),
  u2: (view, at, little) => view.getUint16(at, little),
  i4: (view, at, little) => view.getInt32(at, little),
  u4: (view, at, little) => view.getUint32(at, little),
  i8: (view, at, little) => Number(view.getBigInt64(at, little)),
  u8: (view, at, little) => Number(view.getBigUint64(at, little)),
  f2: float16,
  f4: (view, at, little) => view.getFloat32(at, little),
  f8: (view, at, little) => view.getFloat64(at, little),
  f12: float80(12),
  f16: float80(16),
};
