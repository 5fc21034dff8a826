// Cuts a dataset's episodes into the rows of a source.
import type { ModelSpec } from "../../../src/api/model_spec.ts";
import { checkArgument } from "../../../src/base/arguments.ts";
import type { ListedRow, ListOptions, SourceRow } from "../../../src/rows/source.ts";
import { sha256 } from "../../../src/base/bytes.ts";
import { warn } from "../../../src/base/log.ts";
import { encodeNpy } from "../../../src/media/npy.ts";
import { describe } from "../../../src/base/text.ts";
import { convertWindow } from "./convert.ts";
import type { Dataset, Selection } from "./dataset.ts";
import type { Episode } from "./episodes.ts";
import type { GroupLocation } from "./group_location.ts";
import { listLocations } from "./joints.ts";
import { ACTION_DIM, checkModelFits } from "./model_fit.ts";
import { checkWindow, type EpisodeWindow, readWindow } from "./read_window.ts";
import { encodeTargets, TARGETS_COLUMN } from "./targets.ts";
import { isTrainingRate, rowsSpanned } from "./timing.ts";
import { readFrame } from "./video.ts";

/** The height and width of a frame if the model is not known or has no resolution. */
export const RESOLUTION = [480, 640] as const;

/** Makes the row for the window of an episode that starts at a recorded row. */
export type WindowLister = (episode: Episode, startRow: number) => ListedRow;

/** Lists the windows. Throws if the model is known and does not fit the robot or the horizon. */
export async function listWindows(
  dataset: Dataset,
  { model, onWarning = warn }: ListOptions,
): Promise<ListedRow[]> {
  const { selection } = dataset;
  const { every = Infinity } = selection;
  if (model) checkModel(model, selection);
  const resolution = model?.arch.resolution.every(Boolean) ? model.arch.resolution : RESOLUTION;
  for (const warning of dataset.warnings) onWarning(warning);
  const listWindow = await createWindowLister(dataset, resolution, onWarning);

  return dataset.episodes.flatMap((episode) => {
    // An episode that is too short still has its first window, which fails and says why.
    const lastStart = Math.max(0, episode.length - rowsSpanned(selection, dataset.rowFps));
    const later = Array.from({ length: Math.floor(lastStart / every) }, (_, i) => (i + 1) * every);
    return [0, ...later].map((startRow) => listWindow(episode, startRow));
  });
}

/** Makes a {@linkcode WindowLister} whose rows have frames of this height and width. */
export async function createWindowLister(
  dataset: Dataset,
  resolution: readonly [number, number],
  onWarning: (message: string) => void,
): Promise<WindowLister> {
  const { store, camera, selection } = dataset;
  const { robot, horizon } = selection;
  const recipe = await hashRecipe(dataset, resolution);

  // Wrong units and placeholders affect every row, so each is reported only once.
  const reported = new Set<string>();
  function warnOnce(topic: string, episode: Episode, message: string): void {
    if (!reported.has(topic)) onWarning(`Episode ${episode.index}: ${message}`);
    reported.add(topic);
  }

  let firstConversion: Promise<unknown> | undefined;
  function convert(episode: Episode, window: EpisodeWindow): Uint8Array {
    for (const column of window.zeroColumns) {
      const problem = `${describe(column)} is 0 for every joint in every row`;
      warnOnce(column, episode, `${problem}. If that is a placeholder, its video may mean little`);
    }
    return encodeNpy(convertWindow(window, (message) => warnOnce("range", episode, message)));
  }

  return (episode, startRow): ListedRow => {
    const rowId = `episode_${padded(episode.index)}_row_${padded(startRow)}`;
    return {
      rowId,
      version: versionOf(dataset, episode, recipe),
      async actionsShape(signal): Promise<readonly number[]> {
        await checkWindow(dataset, { episode, startRow }, signal);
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
          describeActions: (sent) => ({ [TARGETS_COLUMN]: encodeTargets(window, sent) }),
        };
      },
    };
  };
}

/**
 * Hashes the recipe: the settings, besides an episode's files, that decide the bytes of a row. The
 * hash is part of the versions that users have stored, so it must change only when those bytes do.
 */
async function hashRecipe(dataset: Dataset, resolution: readonly number[]): Promise<string> {
  const { selection: { robot, horizon }, camera, videoFps, rowFps, declaredFps, joints } = dataset;
  const recipe = [robot, horizon, camera, videoFps, listLocations(joints).map(locationInRecipe)];
  if (!isTrainingRate(robot, rowFps)) recipe.push(`resampled from ${declaredFps}`);
  return (await sha256(JSON.stringify([recipe, resolution]))).slice(0, 12);
}

/** Writes joints that lie side by side as their start alone, which is what stored versions have. */
function locationInRecipe({ column, indices }: GroupLocation): object {
  const [start] = indices;
  return indices.every((index, joint) => index === start + joint)
    ? { column, start }
    : { column, indices };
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
