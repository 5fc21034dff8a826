import { decodeText, hasSignature } from "../base/bytes.ts";
import { describe } from "../base/text.ts";

/** How a PNG file starts. */
export const PNG_SIGNATURE = "\x89PNG\r\n\x1a\n";
/** How a JPEG file starts. */
export const JPEG_SIGNATURE = "\xff\xd8\xff";
/** How a `.npy` file starts. */
export const NPY_SIGNATURE = "\x93NUMPY";
/** How a zip archive, and so a `.npz`, starts. */
export const ZIP_SIGNATURE = "PK\x03\x04";

const KINDS: readonly (readonly [name: string, signature: string, offset?: number])[] = [
  ['a Git LFS pointer (fetch the real file with "git lfs pull")', "version https://git-lfs"],
  ["a PNG image", PNG_SIGNATURE],
  ["a JPEG image", JPEG_SIGNATURE],
  ["a .npy array", NPY_SIGNATURE],
  ["a zip archive, such as a .npz or a PyTorch file", ZIP_SIGNATURE],
  ["a GIF image", "GIF8"],
  ["a WebP image", "WEBP", 8],
  ["a TIFF image", "II*\0"],
  ["a TIFF image", "MM\0*"],
  ["a BMP image", "BM"],
  ["an AVIF image", "ftypavi", 4],
  ["a HEIC image", "ftyphei", 4],
  ["a HEIC image", "ftypmif", 4],
  ["a video", "ftyp", 4],
  ["an HDF5 file", "\x89HDF"],
  ["a parquet file", "PAR1"],
  ["a gzip file", "\x1f\x8b"],
  ...["\x02", "\x03", "\x04", "\x05"].map((v) => ["a Python pickle", `\x80${v}`] as const),
];

/** The glob for the files of each image format that Pillow reads and this package does not. */
const PILLOW_GLOBS = { webp: "*.webp", tif: "*.tif*", bmp: "*.bmp", gif: "*.gif", avif: "*.avif" };

/** Says how to convert images to PNG, given an extension or a text that names their format. */
export function adviseOnImage(format: string): string | undefined {
  const name = /^(?:an? |\.)(webp|tif|bmp|gif|avif)/.exec(format.toLowerCase())?.[1];
  if (!name) return undefined;
  const files = `pathlib.Path().rglob("${PILLOW_GLOBS[name as keyof typeof PILLOW_GLOBS]}")`;
  const save = 'PIL.Image.open(p).convert("RGB").save(p.with_suffix(".png"))';
  return "Convert such files by running this Python in their folder: " +
    `import pathlib, PIL.Image; [${save} for p in ${files}]`;
}

/** Describes what kind of file the bytes are, for an error message. */
export function describeContent(bytes: Uint8Array): string {
  if (bytes.length === 0) return "an empty file";
  const kind = KINDS.find(([, signature, offset]) => hasSignature(bytes, signature, offset));
  if (kind) return kind[0];
  const start = decodeText(bytes.subarray(0, 40));
  return /^[\s\x20-\x7e]+$/.test(start) ? `text that starts ${describe(start)}` : "unknown data";
}
