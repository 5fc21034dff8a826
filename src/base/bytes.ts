import { builtin, hasDisk } from "./host.ts";

/** Bytes in an ordinary buffer. Web APIs refuse shared memory. */
export type Bytes = Uint8Array<ArrayBuffer>;

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** Encodes text as UTF-8. */
export function encodeText(text: string): Bytes {
  return encoder.encode(text) as Bytes;
}

/** Decodes UTF-8, dropping a byte-order mark. */
export function decodeText(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** Parses UTF-8 JSON, or returns `undefined` if the input is not JSON. */
export function parseJson(input: Uint8Array | string): unknown {
  try {
    return JSON.parse(typeof input === "string" ? input : decodeText(input));
  } catch {
    return undefined;
  }
}

/** Views any buffer as plain bytes. It copies only shared memory. */
export function asBytes(source: ArrayBufferView | ArrayBuffer): Bytes {
  if (!ArrayBuffer.isView(source)) return new Uint8Array(source);
  const view = new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  return source.buffer instanceof ArrayBuffer ? view as Bytes : view.slice();
}

/** A `DataView` of exactly these bytes. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Whether the bytes at an offset match a signature, in which each character is one byte. */
export function hasSignature(bytes: Uint8Array, signature: string, offset: number = 0): boolean {
  for (let i = 0; i < signature.length; i++) {
    if (bytes[offset + i] !== signature.charCodeAt(i)) return false;
  }
  return true;
}

/** Joins chunks into one array. */
export function concat(chunks: readonly Uint8Array[]): Bytes {
  const joined = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}

/** Whether two arrays hold the same bytes. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, i) => byte === b[i]);
}

/** Writes bytes as lower-case hex. */
function toHex(bytes: Uint8Array): string {
  return bytes.reduce((hex, byte) => hex + (byte < 16 ? "0" : "") + byte.toString(16), "");
}

/** Writes bytes as base64. */
export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let i = 0; i < bytes.length; i += 8192) {
    binary += String.fromCharCode(...bytes.subarray(i, i + 8192));
  }
  return btoa(binary);
}

/** Reads base64. */
export function fromBase64(text: string): Bytes {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

/** The SHA-256 of bytes or text, in hex. */
export async function sha256(input: Uint8Array | string): Promise<string> {
  // Web Crypto copies its input to another thread, which makes a run on Bun about 8% slower.
  if (hasDisk()) return builtin("node:crypto").createHash("sha256").update(input).digest("hex");
  const bytes = typeof input === "string" ? encodeText(input) : asBytes(input);
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)));
}

/** Makes a random hex string. Its length must be even. */
export function randomHex(length: number): string {
  return toHex(crypto.getRandomValues(new Uint8Array(length / 2)));
}
