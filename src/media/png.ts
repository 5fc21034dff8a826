import { asBytes, concat } from "../bytes.ts";
import { brokenImage, frameError, type ImageInfo, pngChunks } from "./image_info.ts";
import { type Pixels, type RgbFrame, toRgb } from "./pixels.ts";
import { PNG_SIGNATURE } from "./sniff.ts";

const PIXEL_CHUNKS = ["IHDR", "PLTE", "IDAT", "IEND"];
const CHANNELS_BY_COLOUR_TYPE = [1, 0, 3, 1, 2, 0, 4];

/**
 * Writes pixels as an RGB PNG. The same pixels give the same bytes on every runtime.
 *
 * ```ts
 * import { encodePng } from "@dream/engine";
 *
 * const frameBytes = await encodePng({ data: new Uint8Array(480 * 640 * 3), shape: [480, 640, 3] });
 * ```
 */
export async function encodePng(pixels: Pixels): Promise<Uint8Array<ArrayBuffer>> {
  const frame = toRgb(typeof pixels === "object" && pixels ? pixels : { data: [], shape: [] });
  const { encode } = await import("fast-png");
  return asBytes(encode({ ...frame, channels: 3 }));
}

/** Decodes a whole PNG of any colour type and depth, as stored. Alpha is dropped. */
export async function decodePng(bytes: Uint8Array, info: ImageInfo): Promise<RgbFrame> {
  const { width, height } = info;
  // Profiles and text play no part here, and can be made to inflate without bound.
  const chunks = [...pngChunks(bytes)].filter(({ type }) => PIXEL_CHUNKS.includes(type));
  const [depth, colourType, , , interlace] = chunks[0].data.subarray(8);
  if (interlace && depth < 8) {
    // The decoder gives wrong pixels for these, with no error.
    throw frameError(
      `an interlaced ${depth}-bit PNG cannot be decoded. Save it without interlacing`,
    );
  }
  const rowBytes = Math.ceil(width * CHANNELS_BY_COLOUR_TYPE[colourType] * depth / 8);
  const compressed = concat(chunks.filter(({ type }) => type === "IDAT").map(({ data }) => data));
  await checkInflatedSize(compressed, height * (rowBytes + 1));

  const { decode } = await import("fast-png");
  const signature = bytes.subarray(0, PNG_SIGNATURE.length);
  const image = decode(concat([signature, ...chunks.map(({ whole }) => whole)]), {
    checkCrc: true,
  });
  const { channels, data: samples } = image;
  const palette = colourType === 3 ? image.palette : undefined;
  const top = 2 ** depth - 1;
  const sample = (x: number, y: number, channel: number): number =>
    depth >= 8
      ? samples[(y * width + x) * channels + channel]
      : (samples[y * rowBytes + (x * depth >> 3)] >> (8 - depth - x * depth % 8)) & top;

  const data = new Uint8Array(width * height * 3);
  for (let y = 0, to = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      for (let channel = 0; channel < 3; channel++) {
        const value = sample(x, y, channels >= 3 ? channel : 0);
        data[to++] = palette ? palette[value]?.[channel] ?? 0 : Math.round(value * 255 / top);
      }
    }
  }
  return { width, height, data };
}

/** The decoder would inflate a bomb in full, and would fill missing rows with black. */
async function checkInflatedSize(compressed: Uint8Array, expected: number): Promise<void> {
  const { Unzlib } = await import("fflate/browser");
  // Interlacing adds a few filter bytes to each row.
  const most = 2 * expected + 1024;
  let size = 0;
  const inflater = new Unzlib((chunk) => size += chunk.length);
  for (let at = 0; at < compressed.length && size <= most; at += 8192) {
    inflater.push(compressed.subarray(at, at + 8192), at + 8192 >= compressed.length);
  }
  if (!(size >= expected && size <= most)) throw brokenImage("png", "damaged");
}
