import { checkPixelCount, frameError } from "./image_info.ts";
import { checkShape, type NdArray } from "./npy.ts";
import { formatShape } from "./npy_header.ts";
import { findScale } from "./pixel_scale.ts";
import { describeContent } from "./sniff.ts";

/** A picture with three bytes for each pixel, row by row from the top left. */
export interface RgbFrame {
  /** The width, in pixels. */
  readonly width: number;
  /** The height, in pixels. */
  readonly height: number;
  /** Red, green and blue for each pixel. */
  readonly data: Uint8Array;
}

/** An `ImageData`, or any other picture with 1, 3 or 4 values for each pixel. */
export interface ImageDataLike {
  /** The width, in pixels. */
  readonly width: number;
  /** The height, in pixels. */
  readonly height: number;
  /** The values of each pixel, row by row. */
  readonly data: ArrayLike<number>;
}

/**
 * A picture in memory. A shape is `(H, W, C)`, `(C, H, W)` or `(H, W)`. Integers run from 0 to
 * 255, and floats from 0 to 1 or to 255. Alpha is dropped.
 */
export type Pixels = ImageDataLike | NdArray;

const CHANNEL_COUNTS = [1, 3, 4];

/** Converts pixels of any layout and type to RGB bytes. */
export function toRgb(pixels: Pixels): RgbFrame {
  const array = "shape" in pixels ? pixels : withShape(pixels);
  checkShape("use the frame", array);
  const shape = array.shape.length === 4 && array.shape[0] === 1
    ? array.shape.slice(1)
    : array.shape;
  const [a, b, c = 1] = shape;
  if ((b ?? 1) === 1 && c === 1) checkNotFile(array.data);
  const isPlanar = !CHANNEL_COUNTS.includes(c) || (a === 3 && c !== 3 && shape.length === 3);
  const [height, width, channels] = isPlanar ? [b, c, a] : [a, b, c];
  if (shape.length < 2 || shape.length > 3 || !CHANNEL_COUNTS.includes(channels)) {
    throw frameError(
      `expected pixels shaped (H, W, 3) or (3, H, W), received ${formatShape(array.shape)}. ` +
        "Pass one RGB picture",
    );
  }
  checkPixelCount(width, height);

  const values = toByteRange(array.data);
  const [pixelStep, channelStep] = isPlanar ? [1, width * height] : [channels, 1];
  const step = channels === 1 ? 0 : channelStep;
  const data = new Uint8Array(width * height * 3);
  for (let from = 0, to = 0; to < data.length; from += pixelStep) {
    data[to++] = values[from];
    data[to++] = values[from + step];
    data[to++] = values[from + 2 * step];
  }
  return { width, height, data };
}

/** Throws if a single column of numbers is the bytes of an image file. */
function checkNotFile(values: ArrayLike<number>): void {
  const content = describeContent(Uint8Array.from({ length: 8 }, (_, i) => Number(values[i])));
  if (!/PNG|JPEG/.test(content)) return;
  throw frameError(
    `expected pixels, received the bytes of ${content} as a list of numbers, as cv2.imencode ` +
      "gives them. Store the result of its .tobytes() instead",
  );
}

function withShape({ width, height, data }: ImageDataLike): NdArray {
  return { data, shape: [height, width, Math.round(data?.length / (width * height)) || 1] };
}

function toByteRange(values: ArrayLike<number>): ArrayLike<number> {
  if (values instanceof Uint8Array || values instanceof Uint8ClampedArray) return values;
  const scale = findScale(values);
  const bytes = new Uint8Array(values.length);
  for (let i = 0; i < bytes.length; i++) {
    bytes[i] = Math.min(255, Math.max(0, Math.fround(Math.fround(values[i]) * scale)));
  }
  return bytes;
}
