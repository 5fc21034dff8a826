// A minimal H.264 baseline encoder that pans a picture. It writes one uncompressed frame, then
// frames that hold only a motion vector. The comments beside the fields use the standard's names.
import type { RgbFrame } from "../../src/media/pixels.ts";
import { BitWriter } from "./bits.ts";
import type { Offset } from "./motion.ts";

/** The size of a video in pixels. The width and the height are both even. */
export interface Size {
  readonly width: number;
  readonly height: number;
}

const BLOCK = 16;
const FRAME_NUMBER_BITS = 16;
const NAL_HEADER = { sequence: 0x67, picture: 0x68, keyFrame: 0x65, frame: 0x41 };

function blocksIn(pixels: number): number {
  return Math.ceil(pixels / BLOCK);
}

/** Encodes the sequence parameter set. */
export function sequenceParameters({ width, height }: Size): Uint8Array {
  const [cropX, cropY] = [width, height].map((length) => blocksIn(length) * BLOCK - length);
  const unit = new BitWriter()
    .bits(8, 66).bits(8, 0xc0).bits(8, 40) // constrained baseline, level 4
    .unsigned(0) // seq_parameter_set_id
    .unsigned(FRAME_NUMBER_BITS - 4)
    .unsigned(2) // pic_order_cnt_type: frames are shown in the order of decoding
    .unsigned(1).bits(1, 0) // one reference frame, no gaps
    .unsigned(blocksIn(width) - 1).unsigned(blocksIn(height) - 1)
    .bits(1, 1).bits(1, 1) // frame_mbs_only_flag, direct_8x8_inference_flag
    .bits(1, cropX + cropY > 0 ? 1 : 0);
  if (cropX + cropY > 0) unit.unsigned(0).unsigned(cropX / 2).unsigned(0).unsigned(cropY / 2);
  return unit.bits(1, 0).finish(NAL_HEADER.sequence); // no VUI
}

/** Encodes the picture parameter set. */
export function pictureParameters(): Uint8Array {
  return new BitWriter()
    .unsigned(0).unsigned(0) // pic_parameter_set_id, seq_parameter_set_id
    .bits(2, 0).unsigned(0) // CAVLC, no field order, one slice group
    .unsigned(0).unsigned(0).bits(3, 0) // one reference, no weighted prediction
    .signed(0).signed(0).signed(0) // default quantisers
    .bits(3, 0b100) // slices may turn deblocking off
    .finish(NAL_HEADER.picture);
}

/** Encodes a key frame as uncompressed (I_PCM) blocks. */
export function keyFrame(frame: RgbFrame): Uint8Array {
  const unit = new BitWriter()
    .unsigned(0).unsigned(7).unsigned(0) // first_mb_in_slice, slice_type I, pic_parameter_set_id
    .bits(FRAME_NUMBER_BITS, 0).unsigned(0) // frame_num, idr_pic_id
    .bits(2, 0) // dec_ref_pic_marking
    .signed(0).unsigned(1); // slice_qp_delta, no deblocking
  const samples = new Uint8Array(BLOCK * BLOCK * 1.5);
  for (let top = 0; top < frame.height; top += BLOCK) {
    for (let left = 0; left < frame.width; left += BLOCK) {
      sampleBlock(frame, left, top, samples);
      unit.unsigned(25).aligned(samples); // mb_type I_PCM
    }
  }
  return unit.finish(NAL_HEADER.keyFrame);
}

/** Converts a block to 4:2:0 in BT.601's limited range: all the luma, then Cb, then Cr. */
function sampleBlock(
  { width, height, data }: RgbFrame,
  left: number,
  top: number,
  out: Uint8Array,
): void {
  // A cell is 2 by 2 pixels, which share one Cb sample and one Cr sample.
  for (let cell = 0; cell < 64; cell++) {
    let cb = 0, cr = 0;
    for (let corner = 0; corner < 4; corner++) {
      const x = cell % 8 * 2 + corner % 2;
      const y = (cell >> 3) * 2 + (corner >> 1);
      const at = 3 * (Math.min(top + y, height - 1) * width + Math.min(left + x, width - 1));
      const r = data[at], g = data[at + 1], b = data[at + 2];
      out[y * BLOCK + x] = (66 * r + 129 * g + 25 * b + 128 >> 8) + 16;
      cb += 112 * b - 38 * r - 74 * g;
      cr += 112 * r - 94 * g - 18 * b;
    }
    out[256 + cell] = (cb + 512 >> 10) + 128;
    out[320 + cell] = (cr + 512 >> 10) + 128;
  }
}

/** Encodes a frame that shows the previous frame, moved by whole pixels. */
export function movedFrame(size: Size, frameNumber: number, [x, y]: Offset): Uint8Array {
  const unit = new BitWriter()
    .unsigned(0).unsigned(5).unsigned(0) // first_mb_in_slice, slice_type P, pic_parameter_set_id
    .bits(FRAME_NUMBER_BITS, frameNumber)
    .bits(3, 0) // the default references and marking
    .signed(0).unsigned(1) // slice_qp_delta, no deblocking
    // The first block has five fields: mb_skip_run, mb_type P_L0_16x16, x and y of the vector to
    // its old position in quarter pixels, and coded_block_pattern (no residual).
    .unsigned(0).unsigned(0).signed(-4 * x).signed(-4 * y).unsigned(0);
  // In every other block those five fields are 0, so it inherits the vector from its neighbours.
  const blocks = blocksIn(size.width) * blocksIn(size.height);
  for (let block = 1; block < blocks; block++) unit.bits(5, 0b11111);
  return unit.finish(NAL_HEADER.frame);
}
