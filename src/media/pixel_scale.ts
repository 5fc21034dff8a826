// Tells whether pixel values run from 0 to 1 or from 0 to 255, and refuses any other scale.
import { frameError } from "./image_info.ts";

// Resizing can push values this far out of their range, as a share of it. They are then clipped.
const OVERSHOOT = 0.25;
// Resizing leaves few negative values. Subtracting a mean makes them as large as the positive ones.
const MAX_NEGATIVE_SHARE = 1 / 3;
// Dividing by a standard deviation gives values below this, which would be sent as a black picture.
const MAX_STANDARDISED = 8;

/** The cure for pixels that have more than 8 bits. */
export const SCALE_TO_8_BITS = "Scale them to 8 bits: divide 10-bit values by 4, 12-bit values " +
  "by 16 and 16-bit values by 256";

/** Returns the factor that brings values to the range from 0 to 255. */
export function findScale(values: ArrayLike<number>): 1 | 255 {
  let [min, max, negativeSum, positiveSum] = [Infinity, -Infinity, 0, 0];
  for (let i = 0; i < values.length; i++) {
    const value = typeof values[i] === "number" ? values[i] : NaN;
    min = Math.min(min, value);
    max = Math.max(max, value);
    if (value < 0) negativeSum -= value;
    else positiveSum += value;
  }
  const isFloat = Array.isArray(values) || values.constructor.name.startsWith("Float");
  const scale = isFloat && max <= 1 + OVERSHOOT ? 255 : 1;

  const isInRange = min * scale >= -256 * OVERSHOOT && max * scale <= 255 + 256 * OVERSHOOT;
  const isCentred = negativeSum > positiveSum * MAX_NEGATIVE_SHARE;
  // With a scale of 255, only values that were divided by 255 twice are too small.
  const isTooSmall = max * scale <= (scale === 1 ? MAX_STANDARDISED : 1 + OVERSHOOT);
  // A picture that is really this dark has whole numbers, as its camera gave them.
  if (isInRange && !isCentred && !(isTooSmall && hasFractions(values, scale))) return scale;

  const [from, to] = [min, max].map((value) => Number(value.toPrecision(5)));
  const hasMoreBits = min >= 0 && max > 255;
  throw frameError(
    `expected pixel values from 0 to 1 or from 0 to 255, received ${from} to ${to}. ` +
      (hasMoreBits ? SCALE_TO_8_BITS : "Undo any normalisation first"),
  );
}

function hasFractions(values: ArrayLike<number>, scale: number): boolean {
  for (let i = 0; i < values.length; i++) {
    const value = values[i] * scale;
    if (Math.abs(value - Math.round(value)) > 0.01) return true;
  }
  return false;
}
