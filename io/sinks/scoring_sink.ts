import { withTimeout } from "../../src/base/abort.ts";
import { checkArgument, is } from "../../src/base/arguments.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { count, messageOf } from "../../src/base/text.ts";
import { decodeVideo } from "../../src/media/ffmpeg.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { aboutRow } from "../../src/rows/row_error.ts";
import {
  bindWriter,
  NOTHING_SAVED,
  type OpenOptions,
  type RolloutRecord,
  type Sink,
  SINK_RULE,
  type SinkLike,
  type SinkWriter,
} from "../../src/rows/sink.ts";
import { createSink } from "../../src/rows/sink_stream.ts";
import type { LeRobotSource } from "../sources/lerobot/source.ts";

const ACTION = "score rollouts";
const LEROBOT_RULE = is.withMethods("a source from framesFromLeRobot", "recordedClip");
/** The PSNR of two equal frames, which would otherwise be infinite. */
const MAX_PSNR_DB = 100;
// Scoring has a time limit, because a paid video is not saved until scoring ends.
const TIMEOUT_MS = 5 * 60_000;

/**
 * Wraps a sink so that each video is saved with the clip that was really recorded, and with
 * `psnr_db`: the mean PSNR of its frames after the first. A video that cannot be scored is saved
 * anyway, with the reason as `psnr_error`.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromLeRobot, rolloutsToDir, scoreAgainst } from "@dream/engine/io";
 *
 * await using client = new Client();
 * const recordings = framesFromLeRobot("teleop", { robot: "gr1" });
 * const sink = scoreAgainst(recordings, rolloutsToDir("out"));
 * await recordings.pipeThrough(client.predictMany()).pipeTo(sink);
 * ```
 */
export function scoreAgainst(source: LeRobotSource, sink: SinkLike): Sink {
  checkArgument(ACTION, "source", source, LEROBOT_RULE);
  checkArgument(ACTION, "sink", sink, SINK_RULE);
  const saved: Sink["saved"] = async (options) => await sink.saved?.(options) ?? NOTHING_SAVED;

  async function openPlainStream(options: OpenOptions): Promise<SinkWriter> {
    const savedRows = await saved(options);
    const writer = sink.getWriter();
    const save = (record: RolloutRecord): Promise<void> => writer.write(record);
    return { saved: savedRows, concurrency: 1, save, close: () => writer.close() };
  }

  async function open(options: OpenOptions = {}): Promise<SinkWriter> {
    const writer = bindWriter(await sink.open?.(options) ?? await openPlainStream(options));
    const save: SinkWriter["save"] = async (record) =>
      writer.save(await withScore(record, source, options));
    return { ...writer, save };
  }
  return createSink({ uri: sink.uri ?? "", saved, open });
}

/** Adds the recorded clip and the score to a record, or the reason why not. It never rejects. */
async function withScore(
  record: RolloutRecord,
  source: LeRobotSource,
  { signal, onWarning }: OpenOptions,
): Promise<RolloutRecord> {
  const { rowId, mp4Bytes, metadata } = record;
  let recordedMp4Bytes: Uint8Array | undefined;
  async function score(signal: AbortSignal): Promise<number> {
    recordedMp4Bytes = await source.recordedClip({
      episode: metadata.episode_index as number,
      startRow: metadata.start_row as number,
      resolution: inspectMp4(mp4Bytes)?.resolution,
      signal,
    });
    return await meanPsnr(mp4Bytes, recordedMp4Bytes, signal);
  }
  try {
    const psnr_db = await withTimeout(score, { timeoutMs: TIMEOUT_MS, signal });
    return { ...record, recordedMp4Bytes, metadata: { ...metadata, psnr_db } };
  } catch (error) {
    const psnr_error = messageOf(error);
    try {
      onWarning?.(aboutRow(rowId, `Its video is saved with no score. ${psnr_error}`));
    } catch {
      // The paid video must be saved even if the callback throws.
    }
    return { ...record, recordedMp4Bytes, metadata: { ...metadata, psnr_error } };
  }
}

async function meanPsnr(
  predicted: Uint8Array,
  recorded: Uint8Array,
  signal: AbortSignal,
): Promise<number> {
  const recordedFrames = decodeVideo(recorded, signal);
  const ratios: number[] = [];
  try {
    for await (const frame of decodeVideo(predicted, signal)) {
      const { done, value } = await recordedFrames.next();
      if (done) {
        throw new InputValidationError(
          `Cannot score it: the recording ends after ${count(ratios.length, "frame")}, before ` +
            "the prediction does",
        );
      }
      ratios.push(psnr(frame.data, value.data));
    }
  } finally {
    await recordedFrames.return(undefined);
  }
  // The first frame is left out. It was the model's input, so it would raise the score.
  return ratios.slice(1).reduce((sum, each) => sum + each, 0) / (ratios.length - 1);
}

function psnr(a: Uint8Array, b: Uint8Array): number {
  let squares = 0;
  for (let i = 0; i < a.length; i++) squares += (a[i] - b[i]) ** 2;
  return Math.min(MAX_PSNR_DB, 10 * Math.log10(255 ** 2 * a.length / squares));
}
