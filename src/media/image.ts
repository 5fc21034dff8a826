import { checkArgument, is } from "../base/arguments.ts";
import { DreamError } from "../base/errors.ts";
import { messageOf } from "../base/text.ts";
import { turnUpright } from "./geometry.ts";
import { brokenImage, type ImageInfo, inspectImage } from "./image_info.ts";
import { type RgbFrame, toRgb } from "./pixels.ts";
import { decodePng } from "./png.ts";

/** Decodes a PNG or a JPEG to RGB, turned upright as its EXIF data says. */
export async function decodeImage(bytes: Uint8Array): Promise<RgbFrame> {
  checkArgument("decode the image", "bytes", bytes, is.bytes);
  const info = inspectImage(bytes);
  try {
    const stored = await (info.format === "png" ? decodePng : decodeJpeg)(bytes, info);
    return turnUpright(stored, info.orientation);
  } catch (error) {
    if (error instanceof DreamError) throw error;
    throw brokenImage(info.format, `damaged or of an unusual kind (${messageOf(error)})`);
  }
}

async function decodeJpeg(bytes: Uint8Array, info: ImageInfo): Promise<RgbFrame> {
  // Only the decoder is loaded, because the package's entry point also loads the encoder.
  const { default: decode } = await import("jpeg-js/lib/decoder.js");
  return toRgb(decode(bytes, {
    useTArray: true,
    formatAsRGBA: false,
    colorTransform: info.quirk === "untransformed RGB" ? false : undefined,
    // This only allows the decoder to read past the last block, as it does after a restart marker.
    tolerantDecoding: true,
    maxResolutionInMP: Math.ceil(info.width * info.height / 1e6),
    maxMemoryUsageInMB: 1536,
  }));
}
