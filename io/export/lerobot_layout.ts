// The files of a LeRobot v3.0 dataset: their keys, and `meta/info.json`.
import { usualWidth } from "../sources/lerobot/convert.ts";
import { type Robot, ROBOTS } from "../sources/lerobot/robots.ts";

/** The version of the format. On the Hub, LeRobot reads the commit that has it as its tag. */
export const CODEBASE_VERSION = "v3.0";
/** The frame rate of the engine's videos. */
export const FPS = 10;
/** The key of the table of tasks. */
export const TASKS_KEY = "meta/tasks.parquet";
/** The key of the statistics. */
export const STATS_KEY = "meta/stats.json";
/** The columns of a frame that hold one number, with their types. */
export const INDEX_FEATURES = {
  timestamp: "float32",
  frame_index: "int64",
  episode_index: "int64",
  index: "int64",
  task_index: "int64",
} as const;

const FILES_PER_CHUNK = 1000;
const PATH_TEMPLATE = "chunk-{chunk_index:03d}/file-{file_index:03d}";

/** Where a numbered file is. A chunk is a folder. */
export interface FilePlace {
  readonly chunk_index: number;
  readonly file_index: number;
}

/** What `meta/info.json` says about a dataset. */
export interface DatasetFacts {
  readonly robot: Robot;
  readonly camera: string;
  readonly resolution: readonly [height: number, width: number];
  readonly episodes: number;
  readonly frames: number;
  readonly tasks: number;
  /** The positions in an action of the joints that have any recorded value. */
  readonly knownJoints: ReadonlySet<number>;
}

/** Returns the place of the file with this number. */
export function placeOf(number: number): FilePlace {
  return {
    chunk_index: Math.floor(number / FILES_PER_CHUNK),
    file_index: number % FILES_PER_CHUNK,
  };
}

/** Returns the key of a numbered file in a folder. */
export function numberedKey(folder: string, number: number, extension: "parquet" | "mp4"): string {
  const [chunk, file] = Object.values(placeOf(number)).map((n) => String(n).padStart(3, "0"));
  return `${folder}/chunk-${chunk}/file-${file}.${extension}`;
}

/** Whether an export of this camera writes a key. That of `meta/info.json` is not among them. */
export function isContentKey(key: string, camera: string): boolean {
  const folder = /^(.+)\/chunk-\d+\/file-\d+\.(?:parquet|mp4)$/s.exec(key)?.[1] ?? "";
  return [TASKS_KEY, STATS_KEY].includes(key) ||
    ["data", "meta/episodes", `videos/${camera}`].includes(folder);
}

/** Returns the content of `meta/info.json`. */
export function infoOf(facts: DatasetFacts): object {
  const { robot, camera, resolution: [height, width], episodes } = facts;
  const names = jointNames(facts);
  const video = {
    dtype: "video",
    shape: [height, width, 3],
    names: ["height", "width", "channels"],
    info: {
      "video.height": height,
      "video.width": width,
      "video.channels": 3,
      "video.fps": FPS,
      "video.codec": "h264",
      "video.pix_fmt": "yuv420p",
      "video.is_depth_map": false,
      "has_audio": false,
    },
  };
  const indices = Object.entries(INDEX_FEATURES)
    .map(([name, dtype]) => [name, { dtype, shape: [1], names: null }]);
  return {
    codebase_version: CODEBASE_VERSION,
    robot_type: robot,
    total_episodes: episodes,
    total_frames: facts.frames,
    total_tasks: facts.tasks,
    chunks_size: FILES_PER_CHUNK,
    data_files_size_in_mb: 100,
    video_files_size_in_mb: 200,
    fps: FPS,
    splits: { train: `0:${episodes}` },
    data_path: `data/${PATH_TEMPLATE}.parquet`,
    video_path: `videos/{video_key}/${PATH_TEMPLATE}.mp4`,
    features: {
      action: { dtype: "float32", shape: [names.length], names },
      [camera]: video,
      ...Object.fromEntries(indices),
    },
  };
}

function jointNames({ robot, knownJoints }: DatasetFacts): string[] {
  const names = Array.from(
    { length: usualWidth(robot, "action") },
    (_, index) => `${knownJoints.has(index) ? "joint" : "unknown"}_${index}`,
  );
  for (const { name, start, ranges } of ROBOTS[robot].action) {
    ranges.forEach((_, joint) => names[start + joint] = `${name}_${joint}`);
  }
  return names;
}
