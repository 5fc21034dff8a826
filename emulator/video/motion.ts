import type { NdArray } from "../../src/media/npy.ts";
import type { RgbFrame } from "../../src/media/pixels.ts";

/** A move to the right and down, in pixels. */
export type Offset = readonly [x: number, y: number];

const PIXELS_PER_UNIT = 24;
const MAX_PIXELS_PER_STEP = 8;

/**
 * Returns how far the picture moves at each step. The mean of the non-zero values in the even
 * columns moves it right, and the mean of those in the odd columns moves it down. Each move is an
 * even number of pixels, so that colour samples stay sharp.
 */
export function movesFor({ data, shape: [steps, columns] }: NdArray): Offset[] {
  // What rounding leaves over on each axis is added to the next step.
  const remainder = [0, 0];
  function move(step: number, axis: number): number {
    let sum = 0, nonZeroCount = 0;
    for (let column = axis; column < columns; column += 2) {
      const value = data[step * columns + column];
      sum += value;
      if (value !== 0) nonZeroCount++;
    }
    const wanted = PIXELS_PER_UNIT * sum / (nonZeroCount || 1);
    remainder[axis] += Math.max(-MAX_PIXELS_PER_STEP, Math.min(MAX_PIXELS_PER_STEP, wanted));
    const pixels = 2 * Math.round(remainder[axis] / 2);
    remainder[axis] -= pixels;
    return pixels;
  }
  return Array.from({ length: steps }, (_, step) => [move(step, 0), move(step, 1)]);
}

/** Moves a picture, repeating its edge as a video decoder does. */
export function pan({ width, height, data: source }: RgbFrame, [right, down]: Offset): RgbFrame {
  const clamp = (value: number, length: number): number => Math.max(0, Math.min(length - 1, value));
  const data = new Uint8Array(source.length);
  for (let y = 0, to = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const from = 3 * (clamp(y - down, height) * width + clamp(x - right, width));
      for (let channel = 0; channel < 3; channel++) data[to++] = source[from + channel];
    }
  }
  return { width, height, data };
}
