// Opens a LeRobot dataset: finds its joints, camera, episodes and frame rate.
import { Cache } from "../../../src/base/cache.ts";
import { byKey, folderOf, listAll, listFolders } from "../../store/store.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import { chooseCamera } from "./camera.ts";
import { DataFiles, ignoreBadFile } from "./data_files.ts";
import { type Episode, type EpisodeList, readEpisodeList } from "./episodes.ts";
import { findJoints, type JointLocations, listLocations } from "./joints.ts";
import { datasetError, type DatasetMeta, INFO_KEY, readMeta } from "./meta.ts";
import { correctPositions } from "./misplaced.ts";
import { type Recording, timelineOf } from "./recording.ts";
import type { Robot } from "./robots.ts";
import { chooseEpisodes } from "./selection.ts";
import { type FrameRates, stepsPerSecond } from "./timing.ts";

/** What to take from a dataset. The fields mean the same as in `LeRobotOptions`. */
export interface Selection {
  readonly robot: Robot;
  readonly horizon: number;
  readonly camera?: string;
  readonly episodes?: readonly number[];
  readonly every?: number;
}

/** The selected episodes of a dataset that has the robot's joints and the camera. */
export interface Dataset extends DatasetMeta, EpisodeList, FrameRates {
  readonly selection: Selection;
  /** The name of the feature that the frames come from. */
  readonly camera: string;
  /** The number of rows in a second, as the timestamps of one of the first episodes show it. */
  readonly rowFps: number;
  readonly joints: JointLocations;
  /** The discarded episodes that were left out. Their clips can still be asked for. */
  readonly leftOut: readonly Episode[];
  /** The files in the folders of those and the selected episodes, by key. */
  readonly files: ReadonlyMap<string, StoredFile>;
  readonly data: DataFiles;
  readonly recordings: Cache<Episode, Promise<Recording>>;
  readonly warnings: readonly string[];
}

const EPISODES_CACHED = 4;
/** The most episodes that are tried, to find one whose timestamps can be read. */
const RATE_ATTEMPTS = 3;

/** Reads the files under `meta/` and the timestamps of one episode, and lists the other files. */
export async function openDataset(
  store: ReadableStore,
  selection: Selection,
  signal?: AbortSignal,
): Promise<Dataset> {
  const meta = await readMeta(store, signal);
  const joints = findJoints(meta, selection.robot);
  const { camera, warning: cameraWarning } = await chooseCamera(meta, selection, signal);
  const rates = frameRatesOf(meta, camera);
  const { episodes: listed, tasks } = await readEpisodeList({ ...meta, camera, signal });
  const { chosen, warning: episodeWarning } = chooseEpisodes(meta, listed, selection.episodes);
  const wanted = listed.filter(({ index }) => !selection.episodes || chosen.has(index));
  const { files, data, located } = await findFiles(meta, { wanted, listed }, signal);
  const episodes = located.filter(({ index }) => chosen.has(index));
  const leftOut = located.filter(({ index }) => !chosen.has(index));
  const rowFps = await measureRowFps({ ...rates, data, episodes }, signal);

  const warnings = new Set([
    ...listLocations(joints).map(({ warning }) => warning),
    cameraWarning,
    episodeWarning,
    ...rateWarnings(selection.robot, rowFps, rates),
  ].filter((warning) => warning !== undefined));
  return {
    ...meta,
    ...rates,
    ...{ selection, camera, rowFps, joints, episodes, leftOut, tasks, files, data },
    recordings: new Cache(EPISODES_CACHED),
    warnings: [...warnings],
  };
}

/** Looks up an episode by its index, among those that are selected or discarded. */
export function findEpisode({ episodes, leftOut }: Dataset, index: number): Episode | undefined {
  const hasIndex = (episode: Episode): boolean => episode.index === index;
  return episodes.find(hasIndex) ?? leftOut.find(hasIndex);
}

function frameRatesOf({ store, info }: DatasetMeta, camera: string): FrameRates {
  const feature = info.features[camera];
  const videoFps = feature.video_info?.["video.fps"] ?? feature.info?.["video.fps"] ?? info.fps;
  if (!videoFps) throw datasetError(store, `${INFO_KEY} has no "fps". Add the frame rate`);
  return { videoFps, declaredFps: info.fps ?? videoFps };
}

/** Lists the files of the wanted episodes, and finds where their rows really are. */
async function findFiles(
  meta: DatasetMeta,
  { wanted, listed }: Readonly<Record<"wanted" | "listed", readonly Episode[]>>,
  signal?: AbortSignal,
): Promise<Pick<Dataset, "files" | "data"> & { located: readonly Episode[] }> {
  const { store, info, isV3 } = meta;
  // Only the folders that are needed are listed, since other cameras can hold most of the files.
  const keys = wanted.flatMap(({ dataKey, videoKey }) => isV3 ? [videoKey] : [dataKey, videoKey]);
  const files = await listFolders(store, keys.map(folderOf), { shallow: true, signal });
  if (!isV3) return { files, data: new DataFiles(meta, files), located: wanted };

  // A v3 episode may be in any data file, and there are few of them.
  const dataFiles = await listAll(store, folderOf(info.data_path.split("{")[0]), { signal });
  const data = new DataFiles(meta, byKey(dataFiles));
  const dataKeys = dataFiles.map(({ key }) => key).filter((key) => key.endsWith(".parquet"));
  const located = await correctPositions(wanted, { data, dataKeys, listed }, signal);
  return { files: byKey([...files.values(), ...dataFiles]), data, located };
}

async function measureRowFps(
  dataset: FrameRates & Pick<Dataset, "data" | "episodes">,
  signal?: AbortSignal,
): Promise<number> {
  for (const episode of dataset.episodes.slice(0, RATE_ATTEMPTS)) {
    const rows = await dataset.data.readRows(episode, ["timestamp"], signal).catch(ignoreBadFile);
    if (rows && rows.length > 1) return timelineOf(episode, rows, dataset).fps;
  }
  return dataset.declaredFps;
}

function rateWarnings(robot: Robot, rowFps: number, { declaredFps }: FrameRates): string[] {
  const steps = stepsPerSecond(robot);
  const warnings: string[] = [];
  if (rowFps !== declaredFps) {
    warnings.push(
      `${INFO_KEY} says ${declaredFps} fps, but the timestamps give ${rowFps} rows a second. ` +
        "The timestamps are followed",
    );
  }
  if (rowFps < steps) {
    warnings.push(
      `The dataset has ${rowFps} rows a second, fewer than the ${steps} steps of the model. ` +
        "The steps between rows are interpolated, so quick moves are lost",
    );
  }
  return warnings;
}
