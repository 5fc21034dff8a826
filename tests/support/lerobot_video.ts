// Real videos for the datasets of `lerobot.ts`, whose frames tell their own numbers.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import process from "node:process";
import { tempFolder } from "./host.ts";

const [WIDTH, HEIGHT, MARGIN] = [48, 24, 4];
const GREY_PER_FRAME = 5;
const ENCODERS = {
  h264: ["libx264", "-crf", "4"],
  av1: ["libaom-av1", "-strict", "-2", "-cpu-used", "8", "-crf", "4", "-b:v", "0"],
};
const made = new Map();

/** Each frame is one grey, between white margins that a crop to 4:3 removes. */
export function greyVideo(first, count, { codec = "h264", fps = 20 } = {}) {
  const key = [first, count, codec, fps].join();
  if (made.has(key)) return made.get(key);
  const raw = Uint8Array.from({ length: count * WIDTH * HEIGHT }, (_, i) => {
    const isMargin = i % WIDTH < MARGIN || i % WIDTH >= WIDTH - MARGIN;
    return isMargin ? 255 : GREY_PER_FRAME * (first + Math.floor(i / (WIDTH * HEIGHT)));
  });
  using folder = tempFolder({ raw });
  execFileSync(process.env.FFMPEG_PATH, [
    ...`-v error -f rawvideo -pix_fmt gray -s ${WIDTH}x${HEIGHT} -r ${fps} -i`.split(" "),
    folder.path("raw"),
    ...["-pix_fmt", "yuv420p", "-g", "6", "-c:v", ...ENCODERS[codec], folder.path("video.mp4")],
  ]);
  return made.set(key, readFileSync(folder.path("video.mp4"))).get(key);
}

/** The number of the frame that a picture shows, judged by its mean, so margins would spoil it. */
export function frameNumber({ data }) {
  return Math.round(data.reduce((sum, value) => sum + value, 0) / data.length / GREY_PER_FRAME);
}
