// Checks that PNG and JPEG files are whole by reading their structure. It decodes no pixels.
import { hasSignature, viewOf } from "../base/bytes.ts";
import { InputValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatBytes } from "../base/text.ts";
import { crc32 } from "./deflate.ts";
import { adviseOnImage, describeContent, JPEG_SIGNATURE, PNG_SIGNATURE } from "./sniff.ts";

/** What an image's structure says about it. */
export interface ImageInfo {
  readonly format: "png" | "jpeg";
  /** The width as stored, before any EXIF rotation. */
  readonly width: number;
  /** The height as stored, before any EXIF rotation. */
  readonly height: number;
  /** The EXIF orientation, from 1 to 8. 1 is upright. */
  readonly orientation: number;
  /** Whether it is a PNG with 16 bits for each value. */
  readonly is16Bit?: boolean;
  /** Set if the file stores colour in a way that common decoders get wrong. */
  readonly quirk?: "16-bit grey" | "untransformed RGB";
}

/** A chunk of a PNG file. */
export interface PngChunk {
  readonly type: string;
  readonly data: Uint8Array;
  /** The whole chunk, including its length, type and checksum. */
  readonly whole: Uint8Array;
}

/** Makes the error for a frame that cannot be used. */
export function frameError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot use the frame: ${problem}`);
}

/** Makes the error for a PNG or JPEG file that is damaged or cut short. */
export function brokenImage(format: string, state: string): InputValidationError {
  return frameError(`the ${format.toUpperCase()} file is ${state}. Copy or save it again`);
}

/** Throws for a size that is empty or over the limit. */
export function checkPixelCount(width: number, height: number): void {
  if (width * height > 0 && width * height <= LIMITS.framePixels) return;
  throw frameError(
    `expected at least one pixel and at most the limit of ${LIMITS.framePixels / 1e6} million, ` +
      `received ${width} x ${height}. Save it at the model's size`,
  );
}

/** Reads the format and size of a PNG or JPEG from its content. Throws unless the file is whole. */
export function inspectImage(bytes: Uint8Array): ImageInfo {
  if (bytes.length > LIMITS.frameBytes) {
    throw frameError(
      `its ${formatBytes(bytes.length)} are over the limit of ${formatBytes(LIMITS.frameBytes)}. ` +
        "Save it at the model's size",
    );
  }
  const isPng = hasSignature(bytes, PNG_SIGNATURE);
  if (!isPng && !hasSignature(bytes, JPEG_SIGNATURE)) {
    const content = describeContent(bytes);
    const advice = adviseOnImage(content) ?? "Save the frame as a PNG";
    throw frameError(`expected a PNG or JPEG image, received ${content}. ${advice}`);
  }
  const info = isPng ? inspectPng(bytes) : inspectJpeg(bytes);
  checkPixelCount(info.width, info.height);
  if (isPng && ![...pngChunks(bytes)].every(isIntact)) throw brokenImage("png", "damaged");
  return info;
}

/** Verifies a chunk's checksum. A type that starts in lower case is optional, so it is skipped. */
function isIntact({ type, whole }: PngChunk): boolean {
  return type >= "a" || crc32(whole.subarray(4, -4)) === viewOf(whole).getUint32(whole.length - 4);
}

/** Yields the chunks of a PNG up to its end marker. */
export function* pngChunks(bytes: Uint8Array): Generator<PngChunk> {
  const view = viewOf(bytes);
  for (let at = PNG_SIGNATURE.length, type = ""; type !== "IEND";) {
    const end = at + 12 + (at + 12 <= bytes.length ? view.getUint32(at) : 0);
    if (end > bytes.length) throw brokenImage("png", "cut short");
    type = String.fromCharCode(bytes[at + 4], bytes[at + 5], bytes[at + 6], bytes[at + 7]);
    if (!/^[a-z]{4}$/i.test(type)) throw brokenImage("png", "damaged");
    yield { type, data: bytes.subarray(at + 8, end - 4), whole: bytes.subarray(at, end) };
    at = end;
  }
}

function inspectPng(bytes: Uint8Array): ImageInfo {
  let header: DataView | undefined;
  let hasPixels = false;
  let orientation = 1;
  for (const { type, data } of pngChunks(bytes)) {
    if (type === "IHDR" && data.length === 13 && !header) header = viewOf(data);
    else if (type === "IHDR" || !header) throw brokenImage("png", "damaged");
    else if (type === "IDAT") hasPixels = true;
    else if (type === "eXIf") orientation = exifOrientation(data);
  }
  if (!header || !hasPixels) throw brokenImage("png", "damaged");
  const size = { width: header.getUint32(0), height: header.getUint32(4) };
  const is16Bit = header.getUint8(8) === 16;
  const quirk = is16Bit && header.getUint8(9) === 0 ? "16-bit grey" : undefined;
  return { format: "png", ...size, orientation, is16Bit, quirk };
}

const END_OF_IMAGE = 0xd9;
const START_OF_SCAN = 0xda;
const APP1 = 0xe1;
const APP14 = 0xee;

function inspectJpeg(bytes: Uint8Array): ImageInfo {
  const view = viewOf(bytes);
  let size: { width: number; height: number } | undefined;
  let hasPixels = false;
  let isRgb = false;
  let orientation = 1;
  for (let at = bytes.indexOf(0xff, 2); at >= 0; at = bytes.indexOf(0xff, at)) {
    const marker = bytes[++at];
    if (marker === END_OF_IMAGE) {
      if (!size || !hasPixels) throw brokenImage("jpeg", "damaged");
      // A JFIF file is never RGB, whatever else it says.
      const quirk = isRgb && !hasSignature(bytes, "JFIF", 6) ? "untransformed RGB" : undefined;
      return { format: "jpeg", ...size, orientation, quirk };
    }
    // Padding, an escaped 0xff within the pixels, and restart markers have no length.
    if (marker === 0xff || marker <= 1 || (marker >= 0xd0 && marker <= 0xd8)) continue;
    if (at + 3 > bytes.length) break;
    const segment = bytes.subarray(at + 3, at + 1 + view.getUint16(at + 1));
    const startsFrame = marker >> 4 === 0xc && ![0xc4, 0xc8, 0xcc].includes(marker);
    if (startsFrame && segment.length >= 5) {
      size ??= { height: view.getUint16(at + 4), width: view.getUint16(at + 6) };
      isRgb ||= String.fromCharCode(segment[6], segment[9], segment[12]) === "RGB";
    } else if (marker === APP14 && hasSignature(segment, "Adobe")) {
      isRgb = segment[11] === 0;
    } else if (marker === APP1 && hasSignature(segment, "Exif\0\0")) {
      orientation = exifOrientation(segment.subarray(6));
    }
    hasPixels ||= marker === START_OF_SCAN;
    at += 3 + segment.length;
  }
  throw brokenImage("jpeg", "cut short");
}

const ORIENTATION_TAG = 0x0112;

/** Reads the orientation. Damaged EXIF data counts as upright, as it does in image viewers. */
function exifOrientation(tiff: Uint8Array): number {
  if (tiff.length < 8) return 1;
  const view = viewOf(tiff);
  const little = hasSignature(tiff, "II");
  const start = view.getUint32(4, little) + 2;
  if (start > tiff.length) return 1;
  const end = Math.min(tiff.length, start + 12 * view.getUint16(start - 2, little));
  for (let at = start; at + 12 <= end; at += 12) {
    if (view.getUint16(at, little) !== ORIENTATION_TAG) continue;
    const value = view.getUint16(at + 8, little);
    return value >= 1 && value <= 8 ? value : 1;
  }
  return 1;
}
