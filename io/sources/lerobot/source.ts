import { checkArgument, checkOptions, is } from "../../../src/base/arguments.ts";
import { InputValidationError, toStorageError } from "../../../src/base/errors.ts";
import type { Source } from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import { LOCATION_RULES, type LocationOptions, storeAt } from "../../store/locate.ts";
import { DEFAULT_HORIZON } from "./convert.ts";
import { type Dataset, findEpisode, openDataset } from "./dataset.ts";
import { ROBOT_RULE } from "./model_fit.ts";
import { readWindow } from "./read_window.ts";
import type { Robot } from "./robots.ts";
import { readClip, requireFfmpeg } from "./video.ts";
import { listWindows, RESOLUTION } from "./windows.ts";

/** Options for {@linkcode framesFromLeRobot}. */
export interface LeRobotOptions extends LocationOptions {
  /** The robot that was recorded. */
  readonly robot: Robot;
  /** The episodes to read, by index. Defaults to all but those marked as discarded. */
  readonly episodes?: readonly number[];
  /**
   * The camera, with or without `observation.images.`. Defaults to the model's training camera, or
   * else the only camera that has files.
   */
  readonly camera?: string;
  /** The number of actions in each row: a multiple of the model's chunk size. Defaults to 48. */
  readonly horizon?: number;
  /**
   * The number of recorded rows between the starts of two windows. A window is the part of an
   * episode that makes one row. By default each episode has one window, at its start.
   */
  readonly every?: number;
}

/** Options for `source.recordedClip`. */
export interface ClipOptions {
  /** A row's `episode_index`. */
  readonly episode: number;
  /** The row's `start_row`. Defaults to 0. */
  readonly startRow?: number;
  /** The height and width of the clip. Defaults to `[480, 640]`. */
  readonly resolution?: readonly [height: number, width: number];
  /** Aborts the work. */
  readonly signal?: AbortSignal;
}

/** The rows of a LeRobot dataset. */
export interface LeRobotSource extends Source {
  /** Resolves to a window's recorded video, as an mp4 that matches its rollout frame by frame. */
  recordedClip(options: ClipOptions): Promise<Uint8Array>;
}

const ACTION = "read a LeRobot dataset";

/**
 * Streams windows of a LeRobot dataset (v2.0, v2.1 or v3.0) in a folder, on S3 or on the Hub,
 * converted for the robot's model. Ids are like `episode_000012_row_000000`, and the metadata is
 * `dataset`, `robot`, `camera`, `episode_index`, `start_row` and `task`. A record also has
 * `joint_targets`, which `exportLeRobot` needs.
 */
export function framesFromLeRobot(location: string | URL, options: LeRobotOptions): LeRobotSource {
  checkArgument(ACTION, "location", location, is.path);
  checkOptions(ACTION, options ?? {}, {
    robot: ROBOT_RULE,
    episodes: {
      expected: "an array of one or more episode indices",
      accepts: (list) => Array.isArray(list) && list.length > 0 && list.every(is.count.accepts),
    },
    camera: is.text,
    horizon: is.positiveInteger,
    every: is.positiveInteger,
    ...LOCATION_RULES,
  });
  const { robot, episodes, camera, horizon = DEFAULT_HORIZON, every, ...access } = options;
  const store = storeAt(location, access);
  const selection = { robot, episodes, camera, horizon, every };
  let latest: Dataset | undefined;

  const source = createSource(async (listOptions) => {
    const { reading, signal } = listOptions;
    const dataset = latest = await openDataset(store, selection, signal);
    const windows = await listWindows(dataset, listOptions);
    if (reading) await requireFfmpeg(signal);
    return windows;
  });

  async function recordedClip(clip: ClipOptions): Promise<Uint8Array> {
    checkOptions("cut a recorded clip", clip, {
      episode: is.required(is.count),
      startRow: is.count,
      resolution: {
        expected: "a height and a width",
        accepts: (size) =>
          Array.isArray(size) && size.length === 2 && size.every(is.positiveInteger.accepts),
      },
      signal: is.signal,
    });
    const { startRow = 0, resolution = RESOLUTION, signal } = clip;
    const dataset = latest ??= await openDataset(store, selection, signal);
    const episode = findEpisode(dataset, clip.episode);
    if (!episode) {
      throw new InputValidationError(
        `Cannot cut a recorded clip: the source has no episode ${clip.episode}`,
      );
    }
    const { video } = await readWindow(dataset, { episode, startRow }, signal);
    return await readClip(video, resolution, signal).catch((error) => {
      signal?.throwIfAborted();
      throw toStorageError("cut a recorded clip", error);
    });
  }
  return Object.assign(source, { recordedClip });
}
