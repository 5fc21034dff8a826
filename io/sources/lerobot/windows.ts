// Cuts a dataset's episodes into the rows of a source.
import type { ModelSpec } from "../../../src/api/model_spec.ts";
import { checkArgument } from "../../../src/base/arguments.ts";
import type { ListedRow, ListOptions, SourceRow } from "../../../src/rows/source.ts";
import { sha256 } from "../../../src/base/bytes.ts";
import { warn } from "../../../src/base/log.ts";
import { encodeNpy } from "../../../src/media/npy.ts";
import { describe } from "../../../src/base/text.ts";
import { convertWindow, rowsSpanned, type Window } from "./convert.ts";
import { checkWindow, type Dataset, readWindow, type Selection } from "./dataset.ts";
import type { Episode } from "./episodes.ts";
import { ACTION_DIM, checkModelFits } from "./model_fit.ts";
import { type Robot, ROBOTS } from "./robots.ts";
import { readFrame } from "./video.ts";

/** The height and width of a frame if the model is not known or has no resolution. */
export const RESOLUTION = [480, 640] as const;

/** GR-1's model takes 10 steps a second. A camera of 30 fps at a stride of 4 gives 7.5. */
const STEPS_PER_SECOND = { least: 7, usual: 10, most: 13 };

/** Lists the windows. Throws if the model is known and does not fit the robot or the horizon. */
export async function listWindows(
  dataset: Dataset,
  { model, onWarning = warn }: ListOptions,
): Promise<ListedRow[]> {
  const { store, camera, selection } = dataset;
  const { robot, horizon, every = Infinity } = selection;
  if (model) checkModel(model, selection);
  const resolution = model?.arch.resolution.every(Boolean) ? model.arch.resolution : RESOLUTION;
  const recipe = await hashRecipe(dataset, resolution);
  warnOfRate(dataset.info.fps, robot, onWarning);

  // Wrong units affect every row, so they are reported only once.
  let hasWarned = false;
  let firstConversion: Promise<unknown> | undefined;
  function convert(episode: Episode, window: Window): Uint8Array {
    return encodeNpy(convertWindow(window, (message) => {
      if (!hasWarned) onWarning(`Episode ${episode.index}: ${message}`);
      hasWarned = true;
    }));
  }

  function listWindow(episode: Episode, startRow: number): ListedRow {
    const rowId = `episode_${padded(episode.index)}_row_${padded(startRow)}`;
    return {
      rowId,
      version: versionOf(dataset, episode, recipe),
      async actionsShape(signal): Promise<readonly number[]> {
        checkWindow(dataset, episode, startRow);
        // An estimate converts one window, so that any warning comes before the user agrees to pay.
        await (firstConversion ??= readWindow(dataset, { episode, startRow }, signal)
          .then((window) => convert(episode, window)).catch(() => {}));
        return [horizon, ACTION_DIM];
      },
      async read(signal): Promise<SourceRow> {
        const window = await readWindow(dataset, { episode, startRow }, signal);
        const position = { episode_index: episode.index, start_row: startRow };
        return {
          rowId,
          actionsBytes: convert(episode, window),
          frameBytes: await readFrame(window.video, resolution, signal),
          metadata: { dataset: store.uri, robot, camera, ...position, task: window.task },
          checkModel: (model) => checkModel(model, selection),
        };
      },
    };
  }

  return dataset.episodes.flatMap((episode) => {
    // An episode that is too short still has its first window, which fails and says why.
    const lastStart = Math.max(0, episode.length - rowsSpanned(robot, horizon));
    const later = Array.from({ length: Math.floor(lastStart / every) }, (_, i) => (i + 1) * every);
    return [0, ...later].map((startRow) => listWindow(episode, startRow));
  });
}

/**
 * Hashes the recipe: the settings, besides an episode's files, that decide the bytes of a row. The
 * hash is part of the versions that users have stored, so its input must not change.
 */
async function hashRecipe(dataset: Dataset, resolution: readonly number[]): Promise<string> {
  const { selection: { robot, horizon }, camera, videoFps, joints } = dataset;
  const recipe = [robot, horizon, camera, videoFps, [...joints.values()]];
  return (await sha256(JSON.stringify([recipe, resolution]))).slice(0, 12);
}

/** Returns the version of an episode's windows, or `undefined` if one of its files is missing. */
function versionOf({ files }: Dataset, episode: Episode, recipe: string): string | undefined {
  const { dataKey, videoKey, firstRow, videoStartS } = episode;
  const [data, video] = [dataKey, videoKey].map((key) => files.get(key)?.version);
  return data && video ? `${data}@${firstRow}+${video}@${videoStartS}+${recipe}` : undefined;
}

function padded(index: number): string {
  return String(index).padStart(6, "0");
}

function checkModel(model: ModelSpec, { robot, horizon }: Selection): void {
  checkModelFits(robot, model);
  const { chunkSize } = model.arch;
  checkArgument("cut the episodes", "horizon", horizon, {
    expected: `a multiple of ${chunkSize}, the chunk size of ${describe(model.slug)}`,
    accepts: () => horizon % (chunkSize || 1) === 0,
  });
}

function warnOfRate(fps: number, robot: Robot, onWarning: (message: string) => void): void {
  const { least, usual, most } = STEPS_PER_SECOND;
  const steps = fps / ROBOTS[robot].stride;
  if (steps >= least && steps <= most) return;
  onWarning(
    `The dataset's frame rate of ${fps} fps gives ${steps} steps a second, and the model was ` +
      `trained on about ${usual}. Its moves will look too ${steps > usual ? "slow" : "fast"} ` +
      "to the model: resample the dataset",
  );
}
