import { concat, viewOf } from "../base/bytes.ts";
import type { ImageInfo } from "./image_info.ts";
import { type RgbFrame, toRgb } from "./pixels.ts";

// The four Huffman tables of the JPEG standard (ITU-T T.81, annex K.3), in hex. Each has a byte for
// its class and number, the counts of its codes of 1 to 16 bits, and then its symbols.
const STANDARD_TABLES = [
  // DC, luminance
  "0000010501010101010100000000000000000102030405060708090a0b",
  // DC, chrominance
  "0100030101010101010101010000000000000102030405060708090a0b",
  // AC, luminance
  "100002010303020403050504040000017d01020300041105122131410613516107227114328191a1082342b1",
  "c11552d1f02433627282090a161718191a25262728292a3435363738393a434445464748494a535455565758",
  "595a636465666768696a737475767778797a838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aa",
  "b2b3b4b5b6b7b8b9bac2c3c4c5c6c7c8c9cad2d3d4d5d6d7d8d9dae1e2e3e4e5e6e7e8e9eaf1f2f3f4f5f6f7",
  "f8f9fa",
  // AC, chrominance
  "1100020102040403040705040400010277000102031104052131061241510761711322328108144291a1b1c1",
  "09233352f0156272d10a162434e125f11718191a262728292a35363738393a434445464748494a5354555657",
  "58595a636465666768696a737475767778797a82838485868788898a92939495969798999aa2a3a4a5a6a7a8",
  "a9aab2b3b4b5b6b7b8b9bac2c3c4c5c6c7c8c9cad2d3d4d5d6d7d8d9dae2e3e4e5e6e7e8e9eaf2f3f4f5f6f7",
  "f8f9fa",
].join("");

/** Decodes a whole JPEG. It ignores EXIF rotation. */
export async function decodeJpeg(bytes: Uint8Array, info: ImageInfo): Promise<RgbFrame> {
  // Only the decoder is loaded, because the package's entry point also loads the encoder.
  const { default: decode } = await import("jpeg-js/lib/decoder.js");
  return toRgb(decode(withStandardTables(bytes), {
    useTArray: true,
    formatAsRGBA: false,
    colorTransform: info.quirk === "untransformed RGB" ? false : undefined,
    // This only allows the decoder to read past the last block, as it does after a restart marker.
    tolerantDecoding: true,
    maxResolutionInMP: Math.ceil(info.width * info.height / 1e6),
    maxMemoryUsageInMB: 1536,
  }));
}

/**
 * Inserts the standard Huffman tables at the start of a JPEG, because webcams leave them out. Any
 * tables of the file's own come later, and so replace them.
 */
function withStandardTables(jpeg: Uint8Array): Uint8Array {
  const tables = Uint8Array.from(STANDARD_TABLES.match(/../g)!, (hex) => parseInt(hex, 16));
  const header = Uint8Array.of(0xff, 0xc4, 0, 0);
  viewOf(header).setUint16(2, 2 + tables.length);
  return concat([jpeg.subarray(0, 2), header, tables, jpeg.subarray(2)]);
}
