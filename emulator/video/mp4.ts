import { concat, encodeText, viewOf } from "../../src/base/bytes.ts";
import { EMULATOR_MARK } from "../../src/media/mp4.ts";
import { pictureParameters, sequenceParameters, type Size } from "./h264.ts";

const TICKS_PER_SECOND = 1000;
const TICKS_PER_FRAME = 100;
const ONE = 0x10000;

function words(...values: number[]): Uint8Array {
  const bytes = new Uint8Array(values.length * 4);
  values.forEach((value, index) => viewOf(bytes).setUint32(index * 4, value));
  return bytes;
}

function box(type: string, ...parts: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const size = parts.reduce((sum, part) => sum + part.length, 8);
  return concat([words(size), encodeText(type), ...parts]);
}

function zeros(length: number): Uint8Array {
  return new Uint8Array(length);
}

function codecEntry(size: Size): Uint8Array {
  const [sequence, picture] = [sequenceParameters(size), pictureParameters()];
  const configuration = box(
    "avcC",
    // Profile and level, four-byte lengths, and one parameter set of each kind.
    Uint8Array.of(1, ...sequence.subarray(1, 4), 0xff, 0xe1, 0, sequence.length, ...sequence),
    Uint8Array.of(1, 0, picture.length, ...picture),
  );
  const dimensions = words(size.width * ONE + size.height, 72 * ONE, 72 * ONE, 0);
  const oneFrameOf24Bits = Uint8Array.of(0, 1, ...zeros(32), 0, 24, 0xff, 0xff);
  return box("avc1", words(0, 1), zeros(16), dimensions, oneFrameOf24Bits, configuration);
}

function movie(size: Size, sampleSizes: number[], mediaOffset: number): Uint8Array {
  const frames = sampleSizes.length;
  const duration = frames * TICKS_PER_FRAME;
  const identity = words(ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000);
  const table = box(
    "stbl",
    box("stsd", words(0, 1), codecEntry(size)),
    box("stts", words(0, 1, frames, TICKS_PER_FRAME)),
    box("stss", words(0, 1, 1)),
    box("stsc", words(0, 1, 1, frames, 1)),
    box("stsz", words(0, 0, frames), concat(sampleSizes.map((each) => words(each)))),
    box("stco", words(0, 1, mediaOffset)),
  );
  const media = box(
    "mdia",
    box("mdhd", words(0, 0, 0, TICKS_PER_SECOND, duration, 0x55c40000)), // language "und"
    box("hdlr", words(0, 0), encodeText("vide"), zeros(13)),
    box(
      "minf",
      box("vmhd", words(1, 0, 0)),
      box("dinf", box("dref", words(0, 1), box("url ", words(1)))),
      table,
    ),
  );
  const trackHeader = box(
    "tkhd",
    words(3, 0, 0, 1, 0, duration),
    zeros(16),
    identity,
    words(size.width * ONE, size.height * ONE),
  );
  return box(
    "moov",
    box(
      "mvhd",
      words(0, 0, 0, TICKS_PER_SECOND, duration, ONE, 0x01000000, 0, 0),
      identity,
      zeros(24),
      words(2),
    ),
    box("trak", trackHeader, media),
  );
}

/** Wraps H.264 frames in an mp4 of 10 frames a second, marked as the emulator's. */
export function muxMp4(
  size: Size,
  frames: readonly Uint8Array[],
  label: string,
): Uint8Array<ArrayBuffer> {
  const head = concat([
    box("ftyp", encodeText("isom"), words(0x200), encodeText("isomiso2avc1mp41")),
    box("free", encodeText(`${EMULATOR_MARK} ${label}`)),
  ]);
  const sizes = frames.map((frame) => 4 + frame.length);
  // The index comes first, so that a browser can start playing; its size is needed to write it.
  const mediaOffset = head.length + movie(size, sizes, 0).length + 8;
  const samples = concat(frames.flatMap((frame) => [words(frame.length), frame]));
  return concat([head, movie(size, sizes, mediaOffset), box("mdat", samples)]);
}
