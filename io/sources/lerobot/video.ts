// Takes pictures and clips out of a dataset's videos, with the user's ffmpeg.
import { asBytes, concat, decodeText } from "../../../src/base/bytes.ts";
import { EngineError, InputValidationError } from "../../../src/base/errors.ts";
import { builtin, requireDisk } from "../../../src/base/host.ts";
import { MIB } from "../../../src/base/limits.ts";
import { runFfmpeg } from "../../../src/media/ffmpeg.ts";
import { cropToFit } from "../../../src/media/geometry.ts";
import { inspectMp4 } from "../../../src/media/mp4.ts";
import { encodePng } from "../../../src/media/png.ts";
import { Semaphore } from "../../../src/base/sync.ts";
import { describe } from "../../../src/base/text.ts";
import { DirStore } from "../../store/dir_store.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import { VideoCopies } from "./video_copies.ts";

/** A moment in a video, and the size at which it is wanted. */
export interface Shot {
  readonly store: ReadableStore;
  readonly file: StoredFile;
  readonly timeS: number;
  /** The video's own frame rate. */
  readonly fps: number;
  /** Height and width. */
  readonly resolution: readonly [number, number];
}

/** Which frames make a clip, from its first. */
export interface Sampling {
  readonly frames: number;
  readonly stepS: number;
}

const decoders = new Semaphore(4);
const copies = new VideoCopies(1024 * MIB);

// ffmpeg's quick colour conversion differs between processors, and so would the row's key.
const EXACT_COLOURS = "flags=bicubic+accurate_rnd+full_chroma_int+bitexact";

async function outputOf(args: readonly string[], signal?: AbortSignal): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of runFfmpeg(args, signal)) chunks.push(chunk);
  return concat(chunks);
}

/** Throws unless ffmpeg starts. */
export async function requireFfmpeg(signal?: AbortSignal): Promise<void> {
  await outputOf(["-version"], signal);
}

/** Runs ffmpeg on a video, from the frame that is nearest to the shot's time. */
function runFrom(shot: Shot, output: readonly string[], signal?: AbortSignal): Promise<Uint8Array> {
  const { store, file, timeS, fps } = shot;
  // A seek gives the first frame at or after its time, and a float32 timestamp can be a hair late.
  const seek = ["-ss", Math.max(0, timeS - 0.5 / fps).toFixed(6)];
  async function run(path: string): Promise<Uint8Array> {
    try {
      return await outputOf([...seek, "-f", "mp4", "-i", `file:${path}`, "-an", ...output], signal);
    } catch (error) {
      if (!(error instanceof EngineError)) throw error;
      throw new InputValidationError(
        `${error.message}. Check that ${describe(file.key)} is whole, and that this ffmpeg has ` +
          "its codec",
      );
    }
  }
  requireDisk("decode video");
  return decoders.run(() => {
    signal?.throwIfAborted();
    return store instanceof DirStore
      ? run(builtin("node:path").join(store.uri, file.key))
      : copies.use([store, file], run, signal);
  });
}

/** Past the end of a video, ffmpeg writes no frame and reports no error. */
function noFrame({ file, timeS }: Shot): InputValidationError {
  return new InputValidationError(
    `Cannot decode video: ${describe(file.key)} has no frame at ${timeS.toFixed(2)} s. ` +
      "Copy it again, or leave this episode out",
  );
}

/** The picture at a moment, centre-cropped and resized, as a PNG. */
export async function readFrame(shot: Shot, signal?: AbortSignal): Promise<Uint8Array> {
  const filter = `scale=${EXACT_COLOURS},format=rgb24`;
  const output = ["-frames:v", "1", "-vf", filter, "-c:v", "ppm", "-f", "image2pipe", "-"];
  const ppm = await runFrom(shot, output, signal);
  const header = /^P6\s(\d+)\s(\d+)\s255\s/.exec(decodeText(ppm.subarray(0, 32)));
  if (!header) throw noFrame(shot);
  const [width, height] = header.slice(1).map(Number);
  const frame = { width, height, data: ppm.subarray(header[0].length) };
  return await encodePng(cropToFit(frame, shot.resolution[1], shot.resolution[0]));
}

/** The frames from a moment on, cropped as {@linkcode readFrame} does, as an mp4. */
export async function readClip(
  shot: Shot,
  { frames, stepS }: Sampling,
  signal?: AbortSignal,
): Promise<Uint8Array> {
  requireDisk("decode video");
  const [height, width] = shot.resolution;
  const rate = (1 / stepS).toFixed(3);
  const filters = [
    `select='gte(t,selected_n*${stepS})'`,
    `setpts=N/${rate}/TB`,
    `crop='min(iw,ih*${width}/${height})':'min(ih,iw*${height}/${width})'`,
    `scale=${width}:${height}:flags=bilinear+accurate_rnd`,
    "setsar=1",
    "format=yuv420p",
  ];
  // No encoder is named, since some builds lack H.264. Each heeds one of these two qualities.
  const encoding = ["-r", rate, "-crf", "12", "-q:v", "2", "-movflags", "+faststart"];

  const { mkdtemp, readFile, rm } = builtin("node:fs").promises;
  const { join } = builtin("node:path");
  const folder = await mkdtemp(join(builtin("node:os").tmpdir(), "dream-"));
  try {
    const clip = join(folder, "clip.mp4");
    const selection = ["-frames:v", String(frames), "-vf", filters.join()];
    await runFrom(shot, [...selection, ...encoding, `file:${clip}`], signal);
    const mp4 = asBytes(await readFile(clip));
    if (!inspectMp4(mp4)) throw noFrame(shot);
    return mp4;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
