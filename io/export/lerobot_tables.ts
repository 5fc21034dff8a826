// The three kinds of parquet table in a LeRobot v3.0 dataset: frames, episodes and tasks.
import type { Row } from "../formats/cell.ts";
import type { Columns, ColumnType } from "../formats/column_type.ts";
import { encodeTable } from "../formats/table.ts";
import { FPS, INDEX_FEATURES, placeOf } from "./lerobot_layout.ts";
import type { RolloutRow } from "./rollout_row.ts";

/** An episode, and where its parts are in the dataset. */
export interface PlacedEpisode {
  readonly row: RolloutRow;
  readonly emulated: boolean;
  readonly index: number;
  readonly length: number;
  /** The `index` of its first frame. */
  readonly firstFrame: number;
  /** The number of the file that has its frames, and of the one that describes it. */
  readonly tableNumber: number;
}

type EpisodeColumn = readonly [type: ColumnType, cellOf: (episode: PlacedEpisode) => Row[string]];

const FRAME_COLUMNS: Columns = new Map<string, ColumnType>([
  ["action", { list: "float" }],
  ...Object.entries(INDEX_FEATURES)
    .map(([name, dtype]) => [name, dtype === "int64" ? dtype : "float"] as const),
]);

/** The columns that say what an episode was made from. */
const ORIGIN_COLUMNS: Readonly<Record<string, EpisodeColumn>> = {
  synthetic: ["boolean", () => true],
  emulated: ["boolean", ({ emulated }) => emulated],
  row_id: ["string", ({ row }) => row.row_id],
  source_dataset: ["string", ({ row }) => row.dataset],
  source_episode_index: ["int64", ({ row }) => row.episode_index],
  source_start_row: ["int64", ({ row }) => row.start_row],
  variant: ["int64", ({ row }) => row.variant],
  noise: ["double", ({ row }) => row.noise],
  noise_seed: ["int64", ({ row }) => row.noise_seed],
  spec: ["string", ({ row }) => row.spec],
  seed: ["int64", ({ row }) => row.seed],
  num_steps: ["int64", ({ row }) => row.num_steps],
  guidance: ["double", ({ row }) => row.guidance],
  request_id: ["string", ({ row }) => row.request_id],
  psnr_db: ["double", ({ row }) => row.psnr_db],
};

// LeRobot looks a task up in the index of a pandas table. Without this, each task reads as a number.
const TASKS_FOOTER = {
  pandas: {
    index_columns: ["task"],
    column_indexes: [],
    columns: [["task_index", "int64", "int64"], ["task", "unicode", "object"]].map((
      [name, pandas_type, numpy_type],
    ) => ({ name, field_name: name, pandas_type, numpy_type, metadata: null })),
  },
};

/** Returns a row's task. LeRobot needs text, so a row that has none gets the empty text. */
export function taskOf({ task }: RolloutRow): string {
  return task ?? "";
}

/** Encodes a file under `data/`. */
export function encodeFrames(rows: readonly Row[]): Promise<Uint8Array> {
  return encodeTable({ columns: FRAME_COLUMNS, rows });
}

/** Encodes a file under `meta/episodes/`. */
export function encodeEpisodes(
  episodes: readonly PlacedEpisode[],
  camera: string,
): Promise<Uint8Array> {
  const columns = Object.entries<EpisodeColumn>({
    episode_index: ["int64", ({ index }) => index],
    tasks: [{ list: "string" }, ({ row }) => [taskOf(row)]],
    length: ["int64", ({ length }) => length],
    dataset_from_index: ["int64", ({ firstFrame }) => firstFrame],
    dataset_to_index: ["int64", ({ firstFrame, length }) => firstFrame + length],
    ...placeColumns("data", "tableNumber"),
    ...placeColumns("meta/episodes", "tableNumber"),
    ...placeColumns(`videos/${camera}`, "index"),
    [`videos/${camera}/from_timestamp`]: ["double", () => 0],
    [`videos/${camera}/to_timestamp`]: ["double", ({ length }) => length / FPS],
    ...ORIGIN_COLUMNS,
  });
  return encodeTable({
    columns: new Map(columns.map(([name, [type]]) => [name, type])),
    rows: episodes.map((episode) =>
      Object.fromEntries(columns.map(([name, [, cellOf]]) => [name, cellOf(episode)]))
    ),
  });
}

/** Encodes `meta/tasks.parquet`. A task's place in the list is its index. */
export function encodeTasks(tasks: readonly string[]): Promise<Uint8Array> {
  return encodeTable({
    columns: new Map([["task_index", "int64"], ["task", "string"]]),
    rows: tasks.map((task, task_index) => ({ task_index, task })),
    footer: TASKS_FOOTER,
  });
}

function placeColumns(
  folder: string,
  number: "index" | "tableNumber",
): Record<string, EpisodeColumn> {
  return {
    [`${folder}/chunk_index`]: ["int64", (episode) => placeOf(episode[number]).chunk_index],
    [`${folder}/file_index`]: ["int64", (episode) => placeOf(episode[number]).file_index],
  };
}
