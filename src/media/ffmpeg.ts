import { onAbort } from "../base/abort.ts";
import { EngineError, InputValidationError, isPermissionError } from "../base/errors.ts";
import { builtin, env, requireDisk } from "../base/host.ts";
import { describe, messageOf, printable, unpaste } from "../base/text.ts";
import { inspectMp4 } from "./mp4.ts";
import type { RgbFrame } from "./pixels.ts";

type ChildProcess = import("node:child_process").ChildProcess;

/** Starts the user's ffmpeg, with pipes for its standard output and standard error. */
async function startFfmpeg(args: readonly string[]): Promise<ChildProcess> {
  requireDisk("decode video");
  const { spawn } = builtin("node:child_process");
  const command = unpaste(env("FFMPEG_PATH")) ?? "ffmpeg";
  const allArgs = ["-nostdin", "-v", "error", ...args];
  try {
    return await new Promise((resolve, reject) => {
      const child = spawn(command, allArgs, { stdio: ["ignore", "pipe", "pipe"] });
      child.on("error", reject);
      if (child.pid !== undefined) resolve(child);
    });
  } catch (cause) {
    const advice = isPermissionError(cause) ? "" : ". Install ffmpeg, or set FFMPEG_PATH to it";
    throw new InputValidationError(
      `Cannot decode video: ${describe(command)} did not start (${messageOf(cause)})${advice}`,
      { cause },
    );
  }
}

/**
 * Runs ffmpeg and yields its standard output. Leaving the loop ends the process. The input must be
 * a file: an mp4 that comes from a pipe can decode to nothing, with exit code 0.
 */
export async function* runFfmpeg(
  args: readonly string[],
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const child = await startFfmpeg(args);
  let errorText = "";
  child.stderr?.on("data", (chunk) => errorText = (errorText + chunk).slice(-500));
  const exit = new Promise<number | null>((resolve) => child.on("close", resolve));
  const kill = (): void => {
    if (child.exitCode === null) child.kill("SIGKILL");
  };
  const unwatch = onAbort(signal, kill);
  // This avoids `for await`, which destroys the pipe when the loop is left early. Deno then exits
  // with an uncaught AbortError. The `finally` block reads the pipe to its end instead.
  const output = (child.stdout as import("node:stream").Readable)[Symbol.asyncIterator]();
  try {
    for (let next; !(next = await output.next()).done;) yield next.value;
    const code = await exit;
    signal?.throwIfAborted();
    if (code !== 0) {
      throw new EngineError(`Cannot decode video: ffmpeg says ${printable(errorText.trim())}`);
    }
  } finally {
    unwatch();
    kill();
    while (!(await output.next()).done);
    await exit;
  }
}

/** Cuts a stream of raw RGB bytes into frames. */
async function* splitFrames(
  chunks: AsyncIterable<Uint8Array>,
  [height, width]: readonly [number, number],
): AsyncGenerator<RgbFrame> {
  let data = new Uint8Array(width * height * 3);
  let filled = 0;
  for await (let chunk of chunks) {
    while (chunk.length > 0) {
      const taken = Math.min(chunk.length, data.length - filled);
      data.set(chunk.subarray(0, taken), filled);
      chunk = chunk.subarray(taken);
      filled += taken;
      if (filled < data.length) continue;
      yield { width, height, data };
      data = new Uint8Array(data.length);
      filled = 0;
    }
  }
}

/** Decodes every frame of an mp4. */
export async function* decodeVideo(
  mp4: Uint8Array,
  signal?: AbortSignal,
): AsyncGenerator<RgbFrame> {
  requireDisk("decode video");
  const resolution = inspectMp4(mp4)?.resolution;
  if (!resolution?.[0] || !resolution[1]) {
    throw new EngineError("Cannot decode video: expected a whole mp4 with a video track");
  }
  const { mkdtemp, rm, writeFile } = builtin("node:fs").promises;
  const { join } = builtin("node:path");
  const folder = await mkdtemp(join(builtin("node:os").tmpdir(), "dream-"));
  try {
    const file = join(folder, "video.mp4");
    await writeFile(file, mp4);
    const output = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-"];
    const raw = runFfmpeg(["-xerror", "-noautorotate", "-f", "mp4", "-i", file, ...output], signal);
    yield* splitFrames(raw, resolution);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
