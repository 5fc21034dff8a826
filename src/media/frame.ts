import { cropToFit, isSideways } from "./geometry.ts";
import { decodeImage } from "./image.ts";
import { frameError, type ImageInfo, inspectImage } from "./image_info.ts";
import { SCALE_TO_8_BITS } from "./pixel_scale.ts";
import { type Pixels, toRgb } from "./pixels.ts";
import { decodePng, encodePng } from "./png.ts";

/**
 * With `"crop"`, a frame of another size is centre-cropped and resized. Otherwise it is refused.
 */
export type Fit = "crop";

/** What a model requires of its start frame. */
export interface FrameRules {
  /** Height and width. Zeros mean that the catalog does not say. */
  readonly resolution: readonly [number, number];
  readonly fit?: Fit;
}

/** Checks a frame against the model. An ordinary file of the right size is returned unchanged. */
export async function prepareFrame(
  input: Uint8Array | Pixels,
  rules: FrameRules,
): Promise<Uint8Array> {
  if (!(input instanceof Uint8Array)) {
    const frame = toRgb(input);
    return await encodePng(cropToFit(frame, ...targetSize(frame.width, frame.height, rules)));
  }
  const stored = inspectImage(input);
  const [width, height] = isSideways(stored.orientation)
    ? [stored.height, stored.width]
    : [stored.width, stored.height];
  const target = targetSize(width, height, rules);
  if (stored.is16Bit) await checkBitsUsed(input, stored);
  // The engine's decoder is unknown. It may be Pillow, which ignores EXIF rotation and clips 16-bit
  // grey to white, so such files are converted here.
  const isPlain = stored.orientation === 1 && stored.quirk !== "16-bit grey";
  if (isPlain && width === target[0] && height === target[1]) return input;
  return await encodePng(cropToFit(await decodeImage(input), ...target));
}

/** Throws for a 16-bit PNG that holds unscaled values of 12 bits or fewer. */
async function checkBitsUsed(bytes: Uint8Array, info: ImageInfo): Promise<void> {
  // `decodeImage` explains a damaged file, which `decodePng` does not.
  if ((await decodeImage(bytes)).data.some((high) => high >= 2 ** 12 / 256)) return;
  const { data: high } = await decodePng(bytes, info);
  const { data: low } = await decodePng(bytes, info, { keep: "low" });
  // A picture that is really this dark was scaled up from 8 bits, by 256 or by 257.
  if (low.every((byte, i) => byte === 0 || byte === high[i])) return;
  throw frameError(
    "it is a 16-bit PNG whose values are all below 4096, so it would be sent nearly black. " +
      `${SCALE_TO_8_BITS}. If it is a depth map, choose the colour picture instead`,
  );
}

function targetSize(width: number, height: number, rules: FrameRules): [number, number] {
  const [wantedHeight, wantedWidth] = rules.resolution;
  if (!wantedWidth || !wantedHeight) return [width, height];
  if (rules.fit || (width === wantedWidth && height === wantedHeight)) {
    return [wantedWidth, wantedHeight];
  }
  const advice = width === wantedHeight && height === wantedWidth
    ? "Its axes may be swapped: an array must be (H, W, 3) or (3, H, W), so transpose it. Set " +
      'fit: "crop" (--fit crop) only if the picture is upright as it is'
    : 'Resize it, or set fit: "crop" (--fit crop) to have it centre-cropped and resized. ' +
      'Pass "fit" to predictMany or predict';
  throw frameError(
    `expected ${wantedWidth} x ${wantedHeight} pixels, received ${width} x ${height}. ${advice}`,
  );
}
