// Encodes and decodes PNG. The fast-png library is not used, because it misreads interlaced files
// of under 8 bits, decompresses without a limit, and fills missing rows with black.
import { concat, encodeText, viewOf } from "../base/bytes.ts";
import { crc32, inflate } from "./deflate.ts";
import { brokenImage, type ImageInfo, pngChunks } from "./image_info.ts";
import { type Pixels, type RgbFrame, toRgb } from "./pixels.ts";
import { PNG_SIGNATURE } from "./sniff.ts";

const CHANNELS_BY_COLOUR_TYPE = [1, 0, 3, 1, 2, 0, 4];
const [TRUECOLOUR, INDEXED] = [2, 3];
const [NONE, LEFT, ABOVE, AVERAGE, PAETH] = [0, 1, 2, 3, 4];

/** The positions of the pixels in one pass. An interlaced picture has seven passes. */
type Grid = readonly [left: number, top: number, xStep: number, yStep: number];

const WHOLE: Grid[] = [[0, 0, 1, 1]];
const ADAM7: Grid[] = [
  [0, 0, 8, 8],
  [4, 0, 8, 8],
  [0, 4, 4, 8],
  [2, 0, 4, 4],
  [0, 2, 2, 4],
  [1, 0, 2, 2],
  [0, 1, 1, 2],
];

/**
 * Writes pixels as an RGB PNG. The same pixels give the same bytes on every runtime.
 *
 * ```ts
 * import { encodePng } from "@dream/engine";
 *
 * const data = new Uint8Array(480 * 640 * 3);
 * const frameBytes = await encodePng({ data, shape: [480, 640, 3] });
 * ```
 */
export async function encodePng(pixels: Pixels): Promise<Uint8Array<ArrayBuffer>> {
  const frame = toRgb(typeof pixels === "object" && pixels ? pixels : { data: [], shape: [] });
  const header = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 8, TRUECOLOUR, 0, 0, 0);
  viewOf(header).setUint32(0, frame.width);
  viewOf(header).setUint32(4, frame.height);
  // These bytes go into digests and idempotency keys, so they must never change.
  const { zlibSync } = await import("fflate/browser");
  return concat([
    Uint8Array.from(PNG_SIGNATURE, (character) => character.charCodeAt(0)),
    writeChunk("IHDR", header),
    writeChunk("IDAT", zlibSync(filterRows(frame), { level: 3, mem: 4 })),
    writeChunk("IEND", new Uint8Array()),
  ]);
}

function filterRows({ width, height, data }: RgbFrame): Uint8Array {
  const lines = new Uint8Array(height + data.length);
  for (let from = 0, to = 0; from < data.length;) {
    lines[to++] = LEFT;
    for (let i = 0; i < width * 3; i++, from++) {
      lines[to++] = data[from] - (i < 3 ? 0 : data[from - 3]);
    }
  }
  return lines;
}

function writeChunk(type: string, data: Uint8Array): Uint8Array {
  const chunk = concat([new Uint8Array(4), encodeText(type), data, new Uint8Array(4)]);
  viewOf(chunk).setUint32(0, data.length);
  viewOf(chunk).setUint32(chunk.length - 4, crc32(chunk.subarray(4, -4)));
  return chunk;
}

type Pass = { readonly grid: Grid; readonly rows: number; readonly rowBytes: number };

/** Works out the size of each pass. A pass with no columns is not stored, so it is left out. */
function listPasses({ width, height }: ImageInfo, grids: Grid[], pixelBits: number): Pass[] {
  return grids.map((grid) => {
    const [left, top, xStep, yStep] = grid;
    const rowBytes = Math.ceil(Math.ceil((width - left) / xStep) * pixelBits / 8);
    return { grid, rowBytes, rows: Math.ceil((height - top) / yStep) };
  }).filter(({ rowBytes }) => rowBytes > 0);
}

/**
 * Decodes a whole PNG of any colour type and depth. It drops alpha, and ignores EXIF rotation. Of a
 * 16-bit value it keeps the high byte, as Pillow does, unless `keep` says otherwise.
 */
export async function decodePng(
  bytes: Uint8Array,
  info: ImageInfo,
  { keep = "high" }: { readonly keep?: "high" | "low" } = {},
): Promise<RgbFrame> {
  const { width, height } = info;
  const chunks = [...pngChunks(bytes)];
  const join = (wanted: string): Uint8Array =>
    concat(chunks.filter(({ type }) => type === wanted).map(({ data }) => data));
  const [depth, colourType, , , interlace] = join("IHDR").subarray(8);
  const channels = CHANNELS_BY_COLOUR_TYPE[colourType];
  const palette = colourType === INDEXED ? join("PLTE") : undefined;
  if (!channels || ![1, 2, 4, 8, 16].includes(depth) || palette?.length === 0) {
    throw brokenImage("png", "damaged");
  }

  const passes = listPasses(info, interlace ? ADAM7 : WHOLE, channels * depth);
  const size = passes.reduce((sum, { rowBytes, rows }) => sum + rows * (1 + rowBytes), 0);
  const lines = await inflate(join("IDAT"), "deflate", size);

  const data = new Uint8Array(width * height * 3);
  const skippedBits = depth === 16 && keep === "low" ? 8 : 0;
  const keptBits = Math.min(depth, 8);
  const maxValue = 2 ** keptBits - 1;
  let at = 0;
  for (const { grid: [left, top, xStep, yStep], rowBytes } of passes) {
    let row: Uint8Array = new Uint8Array(rowBytes);
    for (let y = top; y < height; y += yStep, at += 1 + rowBytes) {
      const above = row;
      row = lines.subarray(at + 1, at + 1 + rowBytes);
      unfilter(lines[at], row, above, Math.ceil(channels * depth / 8));
      for (let x = left, first = 0; x < width; x += xStep, first += channels) {
        for (let channel = 0; channel < 3; channel++) {
          const bit = (first + (channels >= 3 ? channel : 0)) * depth + skippedBits;
          const value = row[bit >>> 3] >> (8 - keptBits - (bit & 7)) & maxValue;
          data[(y * width + x) * 3 + channel] = palette
            ? palette[value * 3 + channel]
            : value * 255 / maxValue;
        }
      }
    }
  }
  return { width, height, data };
}

/**
 * Restores a row in place. PNG stores each byte as its difference from a prediction, which is made
 * from the neighbouring bytes.
 */
function unfilter(filter: number, row: Uint8Array, above: Uint8Array, pixelBytes: number): void {
  if (filter > PAETH) throw brokenImage("png", "damaged");
  for (let i = 0; filter !== NONE && i < row.length; i++) {
    const left = i < pixelBytes ? 0 : row[i - pixelBytes];
    if (filter === LEFT) row[i] += left;
    else if (filter === ABOVE) row[i] += above[i];
    else if (filter === AVERAGE) row[i] += (left + above[i]) >> 1;
    else row[i] += paeth(left, above[i], i < pixelBytes ? 0 : above[i - pixelBytes]);
  }
}

function paeth(left: number, above: number, corner: number): number {
  const fromLeft = Math.abs(above - corner);
  const fromAbove = Math.abs(left - corner);
  const fromCorner = Math.abs(left + above - 2 * corner);
  if (fromLeft <= fromAbove && fromLeft <= fromCorner) return left;
  return fromAbove <= fromCorner ? above : corner;
}
