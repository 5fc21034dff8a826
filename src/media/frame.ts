import { cropToFit, isSideways } from "./geometry.ts";
import { decodeImage } from "./image.ts";
import { frameError, inspectImage } from "./image_info.ts";
import { type Pixels, toRgb } from "./pixels.ts";
import { encodePng } from "./png.ts";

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
  // The engine's decoder is unknown. It may be Pillow, which ignores EXIF rotation and clips 16-bit
  // grey to white, so such files are converted here.
  const isPlain = stored.orientation === 1 && stored.quirk !== "16-bit grey";
  if (isPlain && width === target[0] && height === target[1]) return input;
  return await encodePng(cropToFit(await decodeImage(input), ...target));
}

function targetSize(width: number, height: number, rules: FrameRules): [number, number] {
  const [wantedHeight, wantedWidth] = rules.resolution;
  if (!wantedWidth || !wantedHeight) return [width, height];
  if (rules.fit || (width === wantedWidth && height === wantedHeight)) {
    return [wantedWidth, wantedHeight];
  }
  throw frameError(
    `expected ${wantedWidth} x ${wantedHeight} pixels, received ${width} x ${height}. ` +
      'Resize it, or set fit: "crop" (--fit crop) to have it centre-cropped and resized',
  );
}
