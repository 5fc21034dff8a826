import type { RgbFrame } from "./pixels.ts";

/** Whether an EXIF orientation swaps width and height. */
export function isSideways(orientation: number): boolean {
  return orientation >= 5;
}

/** Turns a picture upright, given its EXIF orientation. */
export function turnUpright(frame: RgbFrame, orientation: number): RgbFrame {
  if (orientation === 1) return frame;
  const swaps = isSideways(orientation);
  const flipsX = [2, 3, 7, 8].includes(orientation);
  const flipsY = [3, 4, 6, 7].includes(orientation);
  const [width, height] = swaps ? [frame.height, frame.width] : [frame.width, frame.height];
  const data = new Uint8Array(frame.data.length);
  for (let y = 0, to = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const column = swaps ? y : x;
      const row = swaps ? x : y;
      const from = 3 * ((flipsY ? frame.height - 1 - row : row) * frame.width +
        (flipsX ? frame.width - 1 - column : column));
      for (let channel = 0; channel < 3; channel++) data[to++] = frame.data[from + channel];
    }
  }
  return { width, height, data };
}

/** Crops the centre of a picture to the given proportions, and resizes it bilinearly. */
export function cropToFit(frame: RgbFrame, width: number, height: number): RgbFrame {
  if (frame.width === width && frame.height === height) return frame;
  const scale = Math.min(frame.width / width, frame.height / height);
  // Each pass resamples the rows and transposes the picture, so two passes cover both axes.
  return resampleRows(resampleRows(frame, width, scale), height, scale);
}

function resampleRows(frame: RgbFrame, length: number, scale: number): RgbFrame {
  const margin = (frame.width - length * scale) / 2;
  // When shrinking, the triangle filter widens to cover every source pixel. That avoids aliasing.
  const radius = Math.max(1, scale);
  const source = frame.data;
  const data = new Uint8Array(length * frame.height * 3);
  for (let x = 0, to = 0; x < length; x++) {
    const centre = margin + (x + 0.5) * scale;
    const first = Math.max(0, Math.round(centre - radius));
    const end = Math.min(frame.width, Math.round(centre + radius));
    const weights = Float64Array.from(
      { length: end - first },
      (_, i) => Math.max(0, 1 - Math.abs(first + i + 0.5 - centre) / radius),
    );
    const total = weights.reduce((sum, weight) => sum + weight);
    for (let y = 0; y < frame.height; y++) {
      for (let channel = 0; channel < 3; channel++) {
        const from = (y * frame.width + first) * 3 + channel;
        let sum = 0;
        for (let i = 0; i < weights.length; i++) sum += weights[i] * source[from + i * 3];
        data[to++] = Math.round(sum / total);
      }
    }
  }
  return { width: frame.height, height: length, data };
}
