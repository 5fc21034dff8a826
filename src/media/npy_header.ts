import { type Bytes, decodeText, encodeText, hasSignature, viewOf } from "../base/bytes.ts";
import { InputValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { describe, formatBytes } from "../base/text.ts";
import { describeContent, NPY_SIGNATURE } from "./sniff.ts";

/** What a `.npy` file says about the values that follow. */
export interface NpyHeader {
  /** NumPy's kind and size in bytes, such as `f4`. */
  readonly type: string;
  readonly itemBytes: number;
  readonly littleEndian: boolean;
  readonly fortranOrder: boolean;
  readonly shape: readonly number[];
  /** The byte offset at which the values start. */
  readonly offset: number;
}

const MAX_AXES = 32;

/** Makes the error for a `.npy` file that cannot be used. */
export function npyError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot read the array: ${problem}`);
}

/** Writes a shape as Python does. */
export function formatShape(shape: readonly number[]): string {
  return `(${shape.join(", ")}${shape.length === 1 ? "," : ""})`;
}

/** The number of values in an array of this shape. */
export function sizeOf(shape: readonly number[]): number {
  return shape.reduce((size, length) => size * length, 1);
}

/**
 * Reads a header of any version. The bytes may end right after the header. It throws if they go on
 * to a second array, which the header does not describe.
 */
export function readNpyHeader(bytes: Uint8Array): NpyHeader {
  if (!hasSignature(bytes, NPY_SIGNATURE)) {
    throw npyError(
      `expected a .npy file, received ${describeContent(bytes)}. Save it with numpy.save`,
    );
  }
  const cutShort = "the file is cut short in its header. Copy or save it again";
  if (bytes.length < 12) throw npyError(cutShort);
  const version = bytes[6];
  if (version < 1 || version > 3) {
    throw npyError(`expected .npy version 1, 2 or 3, received ${version}. Save it with numpy.save`);
  }
  const view = viewOf(bytes);
  const length = version === 1 ? view.getUint16(8, true) : view.getUint32(8, true);
  if (length > LIMITS.npyHeaderBytes) {
    throw npyError(
      `its header of ${formatBytes(length)} is over the limit of ` +
        `${formatBytes(LIMITS.npyHeaderBytes)}. Save a plain numeric array`,
    );
  }
  const offset = (version === 1 ? 10 : 12) + length;
  if (offset > bytes.length) throw npyError(cutShort);
  const fields = parseFields(decodeText(bytes.subarray(offset - length, offset)));
  if (hasSignature(bytes, NPY_SIGNATURE, offset + sizeOf(fields.shape) * fields.itemBytes)) {
    throw npyError(
      "the file holds several arrays, from several calls of numpy.save. Join them with " +
        "numpy.concatenate, or numpy.stack if each is one step, and save the result once",
    );
  }
  return { ...fields, offset };
}

// The header is a Python dict. It is matched as text, and never evaluated.
function parseFields(text: string): Omit<NpyHeader, "offset"> {
  const dict = text.replace(/\s+/g, "").replaceAll('"', "'");
  const descr = /'descr':(\[|'[^']{0,32}')/.exec(dict)?.[1].replaceAll("'", "");
  const order = /'fortran_order':(True|False)/.exec(dict)?.[1];
  const axes = /'shape':\(((?:\d{1,15}L?,){0,64}(?:\d{1,15}L?)?)\)/.exec(dict)?.[1];
  const shape = axes?.match(/\d+/g)?.map(Number) ?? [];
  if (!descr || !order || axes === undefined || shape.length > MAX_AXES) {
    throw npyError(`its header is damaged: ${describe(dict)}. Save it again with numpy.save`);
  }
  const [, byteOrder, type] = /^([<>|=]?)(b1|[iu][1248]|f(?:2|4|8|12|16))$/.exec(descr) ?? [];
  if (!type) {
    const advice = 'Save numpy.asarray(values, dtype="float32")';
    throw npyError(`expected floats or integers, received ${describeType(descr)}. ${advice}`);
  }
  return {
    type,
    itemBytes: Number(type.slice(1)),
    littleEndian: byteOrder !== ">",
    fortranOrder: order === "True",
    shape,
  };
}

function describeType(descr: string): string {
  if (descr === "[") return "a structured array";
  if (descr.includes("O")) return "pickled Python objects, which are never loaded";
  return `the type ${describe(descr)}`;
}

/** Writes the version 1 header of a float32 array in C order, padded to 64 bytes as NumPy does. */
export function writeNpyHeader(shape: readonly number[]): Bytes {
  const dict = `{'descr': '<f4', 'fortran_order': False, 'shape': ${formatShape(shape)}, }`;
  const size = Math.ceil((10 + dict.length + 1) / 64) * 64;
  // Each "?" holds the place of a byte that is set below, because it may not be ASCII.
  const header = encodeText(`?NUMPY\x01\0??${dict}`.padEnd(size - 1) + "\n");
  header[0] = NPY_SIGNATURE.charCodeAt(0);
  viewOf(header).setUint16(8, size - 10, true);
  return header;
}
