// Opens a LeRobot dataset, and reads windows of its episodes.
import { Cache } from "../../../src/base/cache.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { folderOf, listFolders, type ReadableStore, type StoredFile } from "../../store/store.ts";
import { checkLength, type Window } from "./convert.ts";
import { type Episode, type EpisodeList, readEpisodeList } from "./episodes.ts";
import { findCamera, findJoints, type JointLocations } from "./features.ts";
import { datasetError, type DatasetMeta, readMeta } from "./meta.ts";
import { type Robot, ROBOTS } from "./robots.ts";
import { type DatasetRow, openDatasetTable } from "./tables.ts";
import type { VideoSpan } from "./video.ts";

/** What to take from a dataset. The fields mean the same as in `LeRobotOptions`. */
export interface Selection {
  readonly robot: Robot;
  readonly horizon: number;
  readonly camera?: string;
  readonly episodes?: readonly number[];
  readonly every?: number;
}

/** The selected episodes of a dataset that has the robot's joints and the camera. */
export interface Dataset extends DatasetMeta, EpisodeList {
  readonly selection: Selection;
  /** The name of the feature that the frames come from. */
  readonly camera: string;
  readonly videoFps: number;
  readonly joints: JointLocations;
  /** The files in the folders of the selected episodes, by key. */
  readonly files: ReadonlyMap<string, StoredFile>;
  readonly tableCache: Cache<string, Promise<InputTable>>;
  readonly rowCache: Cache<Episode, Promise<readonly DatasetRow[]>>;
}

/** A window of an episode, with its task and the part of the video that shows it. */
export interface EpisodeWindow extends Window {
  readonly task: string | null;
  readonly video: VideoSpan;
}

const EXTRA_COLUMNS = ["timestamp", "episode_index", "task_index"];
const TABLES_CACHED = 4;
const EPISODES_CACHED = 4;

/** Reads the files under `meta/`, and lists the episodes' files without reading any. */
export async function openDataset(
  store: ReadableStore,
  selection: Selection,
  signal?: AbortSignal,
): Promise<Dataset> {
  const meta = await readMeta(store, signal);
  const joints = findJoints(meta, selection.robot);
  const camera = findCamera(meta, selection.camera ?? ROBOTS[selection.robot].camera);
  const videoFps = meta.info.features[camera]?.info?.["video.fps"] ?? meta.info.fps;
  const { episodes: all, tasks } = await readEpisodeList({ ...meta, camera, signal });
  const episodes = selectEpisodes(store, all, selection.episodes);
  // Only the folders that are needed are listed, since other cameras can hold most of the files.
  const folders = episodes.flatMap(({ dataKey, videoKey }) => [dataKey, videoKey]).map(folderOf);
  const files = await listFolders(store, folders, { shallow: true, signal });
  const tableCache: Dataset["tableCache"] = new Cache(TABLES_CACHED);
  const rowCache: Dataset["rowCache"] = new Cache(EPISODES_CACHED);
  const caches = { tableCache, rowCache };
  return { ...meta, ...caches, selection, camera, videoFps, joints, episodes, tasks, files };
}

/** Throws if the episode is too short for the window, or lacks a file. It reads nothing. */
export function checkWindow(dataset: Dataset, episode: Episode, startRow: number): void {
  checkLength({ ...dataset.selection, startRow }, episode.length);
  requireFile(dataset, episode.dataKey);
  requireFile(dataset, episode.videoKey);
}

/** Reads the recorded rows of a window. It decodes no video. */
export async function readWindow(
  dataset: Dataset,
  { episode, startRow }: { readonly episode: Episode; readonly startRow: number },
  signal?: AbortSignal,
): Promise<EpisodeWindow> {
  checkWindow(dataset, episode, startRow);
  const { store, joints, tasks, videoFps: fps, selection: { robot, horizon } } = dataset;
  const rows = await dataset.rowCache.getOrCreate(
    episode,
    () => readEpisode(dataset, episode, signal),
  );
  checkLength({ robot, horizon, startRow }, rows.length);

  const [firstS, lastS] = [1, horizon + 1]
    .map((sample) => rows[startRow + sample * ROBOTS[robot].stride].timestamp as number);
  if (!(Number.isFinite(firstS) && Number.isFinite(lastS) && lastS > firstS)) {
    throw new InputValidationError(
      `Cannot read ${describe(episode.dataKey)}: expected a rising "timestamp", received ` +
        `${describe(firstS)} and then ${describe(lastS)}. Fix it, or leave this episode out`,
    );
  }
  const file = requireFile(dataset, episode.videoKey);
  const stepS = (lastS - firstS) / horizon;
  return {
    robot,
    horizon,
    startRow,
    valueAt(row, _kind, group, joint): unknown {
      const { column, start } = joints.get(group)!;
      // LeRobot stores a feature of one value as a number, not as a list.
      const cell = rows[row][column];
      return (Array.isArray(cell) ? cell : [cell])[start + joint];
    },
    task: tasks.get(Number(rows[startRow].task_index)) ?? episode.task ?? null,
    video: { store, file, fps, startS: episode.videoStartS + firstS, stepS, frames: horizon + 1 },
  };
}

async function readEpisode(
  dataset: Dataset,
  { index, dataKey, firstRow, length }: Episode,
  signal?: AbortSignal,
): Promise<readonly DatasetRow[]> {
  const { store, info, joints, tableCache } = dataset;
  const file = requireFile(dataset, dataKey);
  const table = await tableCache.getOrCreate(dataKey, () => openDatasetTable(store, file, signal));
  const columns = [...joints.values()].map(({ column }) => column).concat(EXTRA_COLUMNS);
  const rows = await table.readRows(columns, { start: firstRow, end: firstRow + length, signal });
  // A v3 file holds many episodes, so a wrong offset would pair joints with the wrong video.
  const wrongRow = info.codebase_version.startsWith("v3") &&
    rows.find((row) => Number(row.episode_index) !== index);
  if (!wrongRow) return rows;
  throw new InputValidationError(
    `Cannot read ${describe(dataKey)}: expected ${count(length, "row")} of episode ${index} ` +
      `from row ${firstRow}, received one of episode ${describe(wrongRow.episode_index)}. ` +
      "Fix the table under meta/episodes",
  );
}

function requireFile({ files }: Dataset, key: string): StoredFile {
  const file = files.get(key);
  if (file?.size) return file;
  throw new InputValidationError(
    `Cannot read ${describe(key)}: it is missing or empty. Put it back, or leave this episode out`,
  );
}

function selectEpisodes(
  store: ReadableStore,
  episodes: readonly Episode[],
  indices: readonly number[] | undefined,
): readonly Episode[] {
  if (!indices) return episodes;
  const missing = new Set(indices);
  const selected = episodes.filter(({ index }) => missing.delete(index));
  if (missing.size === 0) return selected;
  const range = `${episodes[0].index} to ${episodes[episodes.length - 1].index}`;
  throw datasetError(
    store,
    `it has no episode ${describeSome([...missing])}. Choose from ${range}`,
  );
}
