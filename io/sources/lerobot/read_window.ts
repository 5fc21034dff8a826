// Reads a window: the part of an episode that makes one row of a source.
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe } from "../../../src/base/text.ts";
import { checkLength } from "./convert.ts";
import { requireFile } from "./data_files.ts";
import type { Dataset } from "./dataset.ts";
import type { Episode } from "./episodes.ts";
import { readRecording, type Recording, valuesOf } from "./recording.ts";
import { inUsualLayout, type TargetsWindow } from "./targets.ts";
import { isTrainingRate, rowsSpanned, sampleWindow } from "./timing.ts";
import type { VideoSpan } from "./video.ts";

/** Where a window starts. */
export interface WindowStart {
  readonly episode: Episode;
  readonly startRow: number;
}

/** A window of an episode, with its task and the part of the video that shows it. */
export interface EpisodeWindow extends TargetsWindow, Pick<Recording, "zeroColumns"> {
  readonly task: string | null;
  readonly video: VideoSpan;
}

/** Throws if the episode lacks a file, or is too short for the window. It seldom reads a file. */
export async function checkWindow(
  dataset: Dataset,
  start: WindowStart,
  signal?: AbortSignal,
): Promise<void> {
  checkListing(dataset, start);
  // An episode that has too few rows may still last long enough, if some were dropped.
  const rowCount = start.episode.length - start.startRow;
  if (rowCount < rowsSpanned(dataset.selection, dataset.rowFps)) {
    await readWindow(dataset, start, signal);
  }
}

/** Reads the recorded rows of a window. It decodes no video. */
export async function readWindow(
  dataset: Dataset,
  { episode, startRow }: WindowStart,
  signal?: AbortSignal,
): Promise<EpisodeWindow> {
  checkListing(dataset, { episode, startRow });
  const { store, files, joints, tasks, videoFps: fps, selection: { robot, horizon } } = dataset;
  const recording = await dataset.recordings.getOrCreate(
    episode,
    () => readRecording(dataset, episode, signal),
  );
  checkRate(dataset, recording);
  const { rows, zeroColumns } = recording;
  const { sampleRows, startS, stepS } = sampleWindow(recording, { robot, horizon, startRow });
  checkInVideo(episode, startS);
  const file = requireFile(files, episode.videoKey);
  return {
    robot,
    sampleRows,
    zeroColumns,
    valueAt(row, kind, group, joint): unknown {
      const { column, indices } = joints[kind].get(group)!;
      return valuesOf(rows[row][column])[indices[joint]];
    },
    targetsAt: (row) => inUsualLayout(rows[row], joints.action, robot),
    task: tasks.get(Number(rows[startRow].task_index)) ?? episode.task ?? null,
    video: { store, file, fps, startS: episode.videoStartS + startS, stepS, frames: horizon + 1 },
  };
}

/** Throws if the lists of episodes and files already show that the window cannot be read. */
function checkListing({ selection, rowFps, files }: Dataset, start: WindowStart): void {
  const { episode, startRow } = start;
  if (isTrainingRate(selection.robot, rowFps)) {
    checkLength({ ...selection, startRow }, episode.length);
  }
  requireFile(files, episode.dataKey);
  requireFile(files, episode.videoKey);
}

/** Throws if one episode needs resampling, while the versions of the dataset's rows say none do. */
function checkRate({ selection: { robot }, rowFps }: Dataset, { key, fps }: Recording): void {
  if (isTrainingRate(robot, fps) || !isTrainingRate(robot, rowFps)) return;
  throw new InputValidationError(
    `Cannot read ${describe(key)}: expected ${rowFps} rows a second, as in the first episode, ` +
      `received ${fps}. Choose the episodes of each rate in a run of their own (--episodes)`,
  );
}

/** Throws if a time lies past the episode's video, where a v3 file shows the next episode. */
function checkInVideo(
  { dataKey, videoStartS, videoEndS = Infinity }: Episode,
  timeS: number,
): void {
  const durationS = videoEndS - videoStartS;
  if (timeS < durationS) return;
  throw new InputValidationError(
    `Cannot read ${describe(dataKey)}: the episode's video lasts ${durationS.toFixed(2)} s, but ` +
      `its "timestamp" puts the start frame at ${
        timeS.toFixed(2)
      } s. Count it from the episode's ` +
      "start, or leave this episode out",
  );
}
