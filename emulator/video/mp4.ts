import { concat, encodeText, viewOf } from "../../src/base/bytes.ts";
import { EMULATOR_MARK } from "../../src/media/mp4.ts";
import { pictureParameters, sequenceParameters, type Size } from "./h264.ts";

const TICKS_PER_SECOND = 1000;
const TICKS_PER_FRAME = 100;
/** The number 1 in 16.16 fixed point. Multiplying by it also shifts a value left by 16 bits. */
const FIXED_ONE = 0x10000;

/** Encodes numbers as big-endian 32-bit integers. */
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
    // The record holds the profile and level, the size of a length prefix (four bytes), and one
    // parameter set of each kind.
    Uint8Array.of(1, ...sequence.subarray(1, 4), 0xff, 0xe1, 0, sequence.length, ...sequence),
    Uint8Array.of(1, 0, picture.length, ...picture),
  );
  const dimensions = words(size.width * FIXED_ONE + size.height, 72 * FIXED_ONE, 72 * FIXED_ONE, 0);
  const oneFrameOf24Bits = Uint8Array.of(0, 1, ...zeros(32), 0, 24, 0xff, 0xff);
  return box("avc1", words(0, 1), zeros(16), dimensions, oneFrameOf24Bits, configuration);
}

/** Builds the `stbl` box, which lists the time, size and position of each frame. */
function sampleTableBox(size: Size, sampleSizes: number[], mediaOffset: number): Uint8Array {
  const frames = sampleSizes.length;
  return box(
    "stbl",
    box("stsd", words(0, 1), codecEntry(size)),
    box("stts", words(0, 1, frames, TICKS_PER_FRAME)),
    box("stss", words(0, 1, 1)),
    box("stsc", words(0, 1, 1, frames, 1)),
    box("stsz", words(0, 0, frames), concat(sampleSizes.map((each) => words(each)))),
    box("stco", words(0, 1, mediaOffset)),
  );
}

/** Builds the `moov` box, which describes the one video track. */
function movieBox(size: Size, sampleSizes: number[], mediaOffset: number): Uint8Array {
  const duration = sampleSizes.length * TICKS_PER_FRAME;
  const identity = words(FIXED_ONE, 0, 0, 0, FIXED_ONE, 0, 0, 0, 0x40000000);
  const media = box(
    "mdia",
    box("mdhd", words(0, 0, 0, TICKS_PER_SECOND, duration, 0x55c40000)), // language "und"
    box("hdlr", words(0, 0), encodeText("vide"), zeros(13)),
    box(
      "minf",
      box("vmhd", words(1, 0, 0)),
      box("dinf", box("dref", words(0, 1), box("url ", words(1)))),
      sampleTableBox(size, sampleSizes, mediaOffset),
    ),
  );
  const trackHeader = box(
    "tkhd",
    words(3, 0, 0, 1, 0, duration),
    zeros(16),
    identity,
    words(size.width * FIXED_ONE, size.height * FIXED_ONE),
  );
  return box(
    "moov",
    box(
      "mvhd",
      words(0, 0, 0, TICKS_PER_SECOND, duration, FIXED_ONE, 0x01000000, 0, 0),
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
  // The `moov` box comes first, so that a browser can start playing early. It holds the offset of
  // the frames, which depends on its own size, so it is built twice.
  const mediaOffset = head.length + movieBox(size, sizes, 0).length + 8;
  const samples = concat(frames.flatMap((frame) => [words(frame.length), frame]));
  return concat([head, movieBox(size, sizes, mediaOffset), box("mdat", samples)]);
}
