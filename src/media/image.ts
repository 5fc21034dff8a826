import { checkArgument, is } from "../base/arguments.ts";
import { DreamError } from "../base/errors.ts";
import { messageOf } from "../base/text.ts";
import { turnUpright } from "./geometry.ts";
import { brokenImage, inspectImage } from "./image_info.ts";
import { decodeJpeg } from "./jpeg.ts";
import type { RgbFrame } from "./pixels.ts";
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
