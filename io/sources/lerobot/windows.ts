// Cuts a dataset's episodes into the rows of a source.
import type { ModelSpec } from "../../../src/api/model_spec.ts";
import { checkArgument } from "../../../src/base/arguments.ts";
import type { ListedRow, ListOptions, SourceRow } from "../../../src/rows/source.ts";
import { sha256 } from "../../../src/base/bytes.ts";
import { warn } from "../../../src/base/log.ts";
import { encodeNpy } from "../../../src/media/npy.ts";
import { describe } from "../../../src/base/text.ts";
import { convertWindow, rowsSpanned } from "./convert.ts";
import type { Dataset, Excerpt, Selection } from "./dataset.ts";
import type { Episode } from "./episodes.ts";
import { ACTION_DIM, checkModelFits } from "./model_fit.ts";
import { type Robot, ROBOTS } from "./robots.ts";
import { readFrame } from "./video.ts";

/** How a dataset is cut. */
export interface Settings extends Selection {
  readonly every?: number;
  /** Names the dataset in each row's metadata. */
  readonly uri: string;
}

/** The height and width of a frame when no model says otherwise. */
export const RESOLUTION = [480, 640] as const;

/** GR-1's model takes 10 steps a second. A camera of 30 fps at a stride of 4 gives 7.5. */
const STEPS_PER_SECOND = { least: 7, usual: 10, most: 13 };

/** Lists the windows. Throws if the model, when it is known, could use none of them. */
export async function listWindows(
  dataset: Dataset,
  settings: Settings,
  { model, onWarning = warn }: ListOptions,
): Promise<ListedRow[]> {
  if (model) checkModel(model, settings);
  const { robot, horizon, every = Infinity, uri } = settings;
  const resolution = model?.arch.resolution.every(Boolean) ? model.arch.resolution : RESOLUTION;
  const recipe = (await sha256(JSON.stringify([dataset.recipe, resolution]))).slice(0, 12);
  warnOfRate(dataset.fps, robot, onWarning);

  // Wrong units are wrong in every row, so one warning tells it.
  let hasWarned = false;
  let trial: Promise<unknown> | undefined;
  function convert(episode: Episode, excerpt: Excerpt): Uint8Array {
    return encodeNpy(convertWindow(excerpt, (message) => {
      if (!hasWarned) onWarning(`Episode ${episode.index}: ${message}`);
      hasWarned = true;
    }));
  }

  function listWindow(episode: Episode, startRow: number): ListedRow {
    const rowId = `episode_${padded(episode.index)}_row_${padded(startRow)}`;
    const files = dataset.versionOf(episode);
    return {
      rowId,
      version: files && `${files}+${recipe}`,
      async actionsShape(signal): Promise<readonly number[]> {
        dataset.check(episode, startRow);
        // An estimate converts one window, so that the warning comes before the user agrees to pay.
        await (trial ??= dataset.excerpt(episode, startRow, signal)
          .then((excerpt) => convert(episode, excerpt)).catch(() => {}));
        return [horizon, ACTION_DIM];
      },
      async read(signal): Promise<SourceRow> {
        const excerpt = await dataset.excerpt(episode, startRow, signal);
        const place = { episode_index: episode.index, start_row: startRow, task: excerpt.task };
        return {
          rowId,
          actionsBytes: convert(episode, excerpt),
          frameBytes: await readFrame({ ...excerpt.shot, resolution }, signal),
          metadata: { dataset: uri, robot, camera: dataset.camera, ...place },
          checkModel: (model) => checkModel(model, settings),
        };
      },
    };
  }

  return dataset.episodes.flatMap((episode) => {
    // An episode that is too short still has its first window, which fails and says why.
    const slack = Math.max(0, episode.length - rowsSpanned(robot, horizon));
    const later = Array.from({ length: Math.floor(slack / every) }, (_, i) => (i + 1) * every);
    return [0, ...later].map((startRow) => listWindow(episode, startRow));
  });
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
