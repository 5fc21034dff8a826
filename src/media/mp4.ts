import { hasSignature, viewOf } from "../base/bytes.ts";

/** The emulator starts a `free` box with this text, so that its videos can always be recognised. */
export const EMULATOR_MARK = "dream-emulator";

/** What a whole mp4 file says about its video. */
export interface Mp4Info {
  /** The number of frames, or `undefined` for a fragmented file. */
  readonly frameCount: number | undefined;
  /** Height and width. */
  readonly resolution: readonly [number, number] | undefined;
  readonly emulated: boolean;
}

interface Box {
  readonly type: string;
  readonly content: Uint8Array;
}

const MAX_BOXES = 100_000;

/** Splits bytes into boxes. Returns an empty list unless the boxes fill the bytes exactly. */
function boxesOf(bytes: Uint8Array): Box[] {
  const view = viewOf(bytes);
  const boxes: Box[] = [];
  for (let at = 0; at < bytes.length;) {
    const left = bytes.length - at;
    if (left < 8 || boxes.length === MAX_BOXES) return [];
    const declared = view.getUint32(at);
    const isLarge = declared === 1 && left >= 16;
    const headerSize = isLarge ? 16 : 8;
    const size = isLarge ? Number(view.getBigUint64(at + 8)) : declared || left;
    if (size < headerSize || size > left) return [];
    const type = String.fromCharCode(bytes[at + 4], bytes[at + 5], bytes[at + 6], bytes[at + 7]);
    boxes.push({ type, content: bytes.subarray(at + headerSize, at + size) });
    at += size;
  }
  return boxes;
}

/** Returns the content of the box at a path of nested box types. */
function findBox(bytes: Uint8Array | undefined, ...path: string[]): Uint8Array | undefined {
  for (const type of path) bytes &&= boxesOf(bytes).find((box) => box.type === type)?.content;
  return bytes;
}

/** Whether the emulator made a video. */
export function isEmulatedMp4(bytes: Uint8Array): boolean {
  const freeBoxes = boxesOf(bytes).filter(({ type }) => type === "free");
  return freeBoxes.some(({ content }) => hasSignature(content, EMULATOR_MARK));
}

/** Describes an mp4 file. Returns `undefined` if the bytes are not a whole mp4. */
export function inspectMp4(bytes: Uint8Array): Mp4Info | undefined {
  const boxes = boxesOf(bytes);
  const movie = boxes.find(({ type }) => type === "moov");
  const mediaBytes = boxes.reduce((sum, b) => sum + (b.type === "mdat" ? b.content.length : 0), 0);
  if (boxes[0]?.type !== "ftyp" || !movie || mediaBytes === 0) return undefined;

  const track = boxesOf(movie.content).find(({ type, content }) => {
    const handler = type === "trak" && findBox(content, "mdia", "hdlr");
    return handler && hasSignature(handler, "vide", 8);
  });
  const table = findBox(track?.content, "mdia", "minf", "stbl");
  const samples = readSampleSizes(findBox(table, "stsz"));
  // A box can give its size as "the rest of the file". Then only the sample sizes show a cut.
  if (samples.totalBytes > mediaBytes) return undefined;

  const entry = findBox(table, "stsd");
  const view = entry && entry.length >= 44 ? viewOf(entry) : undefined;
  return {
    frameCount: samples.count || undefined,
    resolution: view && [view.getUint16(42), view.getUint16(40)],
    emulated: isEmulatedMp4(bytes),
  };
}

function readSampleSizes(box: Uint8Array | undefined): { count: number; totalBytes: number } {
  if (!box || box.length < 12) return { count: 0, totalBytes: 0 };
  const view = viewOf(box);
  const [commonSize, count] = [view.getUint32(4), view.getUint32(8)];
  if (commonSize > 0) return { count, totalBytes: commonSize * count };
  if (12 + count * 4 > box.length) return { count, totalBytes: Infinity };
  let totalBytes = 0;
  for (let i = 0; i < count; i++) totalBytes += view.getUint32(12 + i * 4);
  return { count, totalBytes };
}
