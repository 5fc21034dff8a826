// Takes frames and clips out of a dataset's videos, with the user's ffmpeg.
import { asBytes, concat, decodeText } from "../../../src/base/bytes.ts";
import { EngineError, InputValidationError } from "../../../src/base/errors.ts";
import { builtin, requireDisk } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { runFfmpeg } from "../../../src/media/ffmpeg.ts";
import { cropToFit } from "../../../src/media/geometry.ts";
import { inspectMp4 } from "../../../src/media/mp4.ts";
import { encodePng } from "../../../src/media/png.ts";
import { describeContent } from "../../../src/media/sniff.ts";
import { toArray } from "../../../src/base/streams.ts";
import { Semaphore } from "../../../src/base/sync.ts";
import { describe } from "../../../src/base/text.ts";
import { DirStore } from "../../store/dir_store.ts";
import { type StoredVideo, VideoCopies } from "./video_copies.ts";

/** Evenly spaced frames of a video. */
export interface VideoSpan extends StoredVideo {
  /** The frame rate of the video file. */
  readonly fps: number;
  /** The time of the first frame. */
  readonly startS: number;
  /** The time from one frame of the span to the next. */
  readonly stepS: number;
  readonly frames: number;
}

type Resolution = readonly [height: number, width: number];

const decoders = new Semaphore(4);
const copies = new VideoCopies(1024 * MIB);

// ffmpeg's fast colour conversion differs between processors. A row's bytes would differ too, and
// the row would be bought again.
const EXACT_COLOURS = "flags=bicubic+accurate_rnd+full_chroma_int+bitexact";

async function outputOf(args: readonly string[], signal?: AbortSignal): Promise<Uint8Array> {
  return concat(await toArray(runFfmpeg(args, signal)));
}

/** Throws unless ffmpeg starts. */
export async function requireFfmpeg(signal?: AbortSignal): Promise<void> {
  await outputOf(["-version"], signal);
}

/** Runs ffmpeg on a video, from the frame that is nearest to the start of the span. */
function runFrom(span: VideoSpan, output: string[], signal?: AbortSignal): Promise<Uint8Array> {
  const { store, file, startS, fps } = span;
  // Seek half a frame early: a seek finds the first frame at or after its time, and a float32
  // timestamp can be slightly late.
  const seek = ["-ss", Math.max(0, startS - 0.5 / fps).toFixed(6)];
  async function run(path: string): Promise<Uint8Array> {
    try {
      return await outputOf([...seek, "-f", "mp4", "-i", `file:${path}`, "-an", ...output], signal);
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
      throw await explainFailure(span, error, signal);
    }
  }
  requireDisk("decode video");
  return decoders.run(() => {
    signal?.throwIfAborted();
    return store instanceof DirStore
      ? run(builtin("node:path").join(store.uri, file.key))
      : copies.use(span, run, signal);
  });
}

/** Makes the error for a file that ffmpeg could not decode. It may be a Git LFS pointer. */
async function explainFailure(
  { store, file: { key } }: StoredVideo,
  failure: EngineError,
  signal?: AbortSignal,
): Promise<InputValidationError> {
  const start = await store.get(key, { range: { start: 0, end: 64 }, signal });
  const content = describeContent(start?.bytes ?? new Uint8Array());
  const message = content.includes("Git LFS")
    ? `Cannot decode video: ${describe(key)} is ${content}`
    : `${failure.message}. Check that ${
      describe(key)
    } is whole, and that this ffmpeg has its codec`;
  return new InputValidationError(message);
}

/** Makes the error for a time past the end, where ffmpeg writes no frame but does not fail. */
function noFrameError({ file, startS }: VideoSpan): InputValidationError {
  return new InputValidationError(
    `Cannot decode video: ${describe(file.key)} has no frame at ${startS.toFixed(2)} s. ` +
      `Check that it is whole, and that "timestamp" counts seconds from the episode's start`,
  );
}

/** Reads the first frame of a span as a PNG, centre-cropped and resized. */
export async function readFrame(
  span: VideoSpan,
  resolution: Resolution,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  const filter = `scale=${EXACT_COLOURS},format=rgb24`;
  const output = ["-frames:v", "1", "-vf", filter, "-c:v", "ppm", "-f", "image2pipe", "-"];
  const ppm = await runFrom(span, output, signal);
  const header = /^P6\s(\d+)\s(\d+)\s255\s/.exec(decodeText(ppm.subarray(0, 32)));
  if (!header) throw noFrameError(span);
  const [width, height] = header.slice(1).map(Number);
  const frame = { width, height, data: ppm.subarray(header[0].length) };
  return await encodePng(cropToFit(frame, resolution[1], resolution[0]));
}

/** Returns the filter that keeps the frame nearest to each step, after the seek of `runFrom`. */
function nearestFrames({ fps, stepS }: VideoSpan): string {
  if (fps * stepS > 0.999) return `select='gte(t,selected_n*${stepS})'`;
  // A video with fewer frames than steps must repeat some. The `fps` filter gives the last frame
  // before a step, so the frames are moved one earlier, and it gives the first one after the step.
  return `setpts=PTS-${0.999 / fps}/TB,fps=${1 / stepS}:round=up:start_time=0`;
}

/** Reads the frames of a span as an mp4, cropped as {@linkcode readFrame} crops them. */
export async function readClip(
  span: VideoSpan,
  [height, width]: Resolution,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  requireDisk("decode video");
  const { frames, stepS } = span;
  const rate = (1 / stepS).toFixed(3);
  const filters = [
    nearestFrames(span),
    `setpts=N/${rate}/TB`,
    `crop='min(iw,ih*${width}/${height})':'min(ih,iw*${height}/${width})'`,
    `scale=${width}:${height}:flags=bilinear+accurate_rnd`,
    "setsar=1",
    "format=yuv420p",
  ];
  // No encoder is named, because some builds lack H.264. An encoder takes its quality from either
  // `-crf` or `-q:v`.
  const encoding = ["-r", rate, "-crf", "12", "-q:v", "2", "-movflags", "+faststart"];

  const { mkdtemp, readFile, rm } = builtin("node:fs").promises;
  const { join } = builtin("node:path");
  const folder = await mkdtemp(join(builtin("node:os").tmpdir(), "dream-"));
  try {
    const clip = join(folder, "clip.mp4");
    const selection = ["-frames:v", String(frames), "-vf", filters.join()];
    await runFrom(span, [...selection, ...encoding, `file:${clip}`], signal);
    const mp4 = asBytes(await readFile(clip));
    if (!inspectMp4(mp4)) throw noFrameError(span);
    return mp4;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
