// Tells what a frame or actions cell holds: a file's bytes, numbers, or the path of a file.
import { decodeText, fromBase64 } from "../../src/base/bytes.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { flatten } from "../../src/media/actions.ts";
import { parsePythonJson } from "./python_json.ts";
import { Tensor, withLayout } from "./tensor.ts";

/** A text that is longer than this is not a path on any system. */
export const MAX_PATH_LENGTH = 4096;

const DATA_URL = /^data:[^,]*;base64,/i;
// These are the first bytes of a PNG, a JPEG, a `.npy` and a WebP file, and then more base64.
const BASE64_FILE = /^(iVBORw0KGg|[/_]9j[/_]|k05VTVBZ|UklGR)[\w+/\s-]{32}[^.]*$/;
// Python prints the result of `b64encode` like this if it is not decoded first.
const PRINTED_BASE64 = /^b'([^'\\]*)'$/;
const NESTED_LISTS = /^\[\s*\[[\s\d[-]/;
const JSON_TEXT = /^(\[\s*\[([^a-df-z]*$|np\.)|\[.*\]$|\{.*\}$)/s;
const PRINTED_ARRAY = /^\[.*(array\(|np\.|\.\.\.|[\d.]\s+-?\d)|^(tensor|array)\(/s;
const PRINTED_OBJECT = /^(b['"].*['"]|\{'.*\}|<.*>)$/s;
const PRINTED_TUPLES = /^(\[\s*\(|\(\s*[[(])\s*-?\d.*[\])]$/s;
// DuckDB and PostgreSQL write bytes to CSV like this.
const ESCAPED_BYTES = /^\\x[\da-f]{2}/i;
const NOT_PATHS = [JSON_TEXT, PRINTED_OBJECT, PRINTED_TUPLES, ESCAPED_BYTES, /^(tensor|array)\(\[/];
const CUT_SHORT = "A spreadsheet cuts a cell at 32,767 characters: name a file in it instead";

/**
 * Returns the content of a cell, or the path of the file that has it. If the cell has neither, it
 * throws an error whose message gives the cause and the cure.
 */
export function decodeInputCell(cell: unknown): Uint8Array | Tensor | string {
  if (cell instanceof Tensor) return cell;
  if (cell instanceof Uint8Array) {
    return isEncodedText(cell) ? decodeInputText(decodeText(cell)) : cell;
  }
  if (typeof cell === "string") return decodeInputText(cell);
  if (Array.isArray(cell)) return toTensor(cell);
  if (cell === null || cell === undefined) {
    throw new Error("it is null in this row. Fill it in, or leave the row out");
  }
  const { bytes, path, data, shape, permutation } = Object(cell);
  if (bytes !== undefined || path !== undefined) return decodeInputCell(bytes ?? path);
  if (Array.isArray(shape) && (Array.isArray(data) || data instanceof Tensor)) {
    const flat = data instanceof Tensor ? data : toTensor(data);
    return withLayout(flat, { shape: shape.map(Number), permutation });
  }
  throw new Error(
    `expected a file's bytes, its path or nested lists of numbers, received ${describe(cell)}. ` +
      "Name another column",
  );
}

/** Returns the path that a cell holds, or `null`. It decodes no frame and no actions. */
export function pathIn(cell: unknown): string | null {
  const text = Object(cell).path ?? cell;
  if (typeof text !== "string" || text.length > MAX_PATH_LENGTH) return null;
  if (text.trimStart().startsWith("{") && JSON_TEXT.test(text.trim())) {
    return pathIn(parsePythonJson(text));
  }
  return decoderFor(text.trim()) ? null : text;
}

/** Whether bytes are base64 or JSON. Python's `b64encode` gives bytes, which are stored as such. */
function isEncodedText(bytes: Uint8Array): boolean {
  const start = decodeText(bytes.subarray(0, 64)).replace(/^b'/, "");
  return [DATA_URL, BASE64_FILE, NESTED_LISTS].some((pattern) => pattern.test(start));
}

function decodeInputText(text: string): Uint8Array | Tensor | string {
  const trimmed = text.trim();
  return decoderFor(trimmed)?.(trimmed) ?? text;
}

/** Returns the function that decodes a text, or `undefined` if the text is a path. */
function decoderFor(text: string): ((text: string) => Uint8Array | Tensor | string) | undefined {
  if (DATA_URL.test(text) || BASE64_FILE.test(text.replace(PRINTED_BASE64, "$1"))) {
    return decodeBase64;
  }
  if (NOT_PATHS.some((pattern) => pattern.test(text))) return decodeJson;
  return text.length > MAX_PATH_LENGTH ? decodeBase64 : undefined;
}

function decodeBase64(text: string): Uint8Array {
  const digits = text.replace(DATA_URL, "").replace(PRINTED_BASE64, "$1");
  try {
    // The form for URLs has "-" and "_" in place of "+" and "/".
    return fromBase64(digits.replaceAll("-", "+").replaceAll("_", "/"));
  } catch {
    throw new Error(`its text is not a path, and is not valid base64. ${CUT_SHORT}`);
  }
}

function decodeJson(text: string): Uint8Array | Tensor | string {
  const value = parsePythonJson(text);
  if (value !== undefined) return decodeInputCell(value);
  if (ESCAPED_BYTES.test(text)) {
    throw new Error(
      "it holds bytes written as escapes, such as \\x89. Save the table as parquet, or store a " +
        "path or base64 in the cell",
    );
  }
  if (PRINTED_TUPLES.test(text)) {
    throw new Error(
      "it holds Python tuples, which are not JSON. Store json.dumps(rows) in the cell",
    );
  }
  if (PRINTED_OBJECT.test(text)) {
    throw new Error(
      "it holds what Python prints for an object, and not the object. Save the table as " +
        "parquet, or store a path or base64 in the cell",
    );
  }
  if (PRINTED_ARRAY.test(text)) {
    throw new Error(
      "it holds what NumPy prints for an array, which rounds values and leaves some out. Save " +
        "the table as parquet, or store json.dumps(array.tolist()) in the cell",
    );
  }
  if (/\b(nan|inf|None)\b/.test(text)) {
    throw new Error("expected finite numbers, received nan, inf or None. Replace it");
  }
  throw new Error(`its text is not valid JSON. ${CUT_SHORT}`);
}

function toTensor(lists: unknown[]): Tensor {
  try {
    return new Tensor(flatten(lists), "unknown");
  } catch (error) {
    throw new Error(messageOf(error).replace(/^Cannot [^:]*: /, ""));
  }
}
