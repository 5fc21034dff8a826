// Makes small LeRobot datasets, as files by path. It runs on every runtime.
import { parquetWriteBuffer } from "hyparquet-writer";
import { rig, text } from "./rig.ts";

export const CAMERA = "observation.images.ego_view_freq20";
export const GR1_MODEL = { resolution: [12, 16], actionDim: 384, chunkSize: 4 };
/** With these, a window spans 11 rows and costs 25 mils. */
export const GR1 = { robot: "gr1", horizon: 4 };

export const gr1Rig = (model = {}) => rig({ model: { ...GR1_MODEL, ...model } });

/** Rows of a GR-1 that stays within its usual ranges, and moves differently in each episode. */
export function gr1Joints(length, episode = 0) {
  const rowAt = (time) =>
    Array.from({ length: 44 }, (_, j) => j === 43 ? 0 : (time * (j + episode + 1) % 17) / 128);
  return {
    action: Array.from({ length }, (_, row) => rowAt(row)),
    state: Array.from({ length }, (_, row) => rowAt(row + 3)),
  };
}

function parquet(rows, rowGroupSize = 1000) {
  const columnData = Object.keys(rows[0]).map((name) => ({
    name,
    data: rows.map((row) => row[name]),
  }));
  const elementsOf = (name, sample) =>
    Array.isArray(sample)
      ? [
        { name, repetition_type: "OPTIONAL", converted_type: "LIST", num_children: 1 },
        { name: "list", repetition_type: "REPEATED", num_children: 1 },
        ...elementsOf("element", sample[0]),
      ]
      : [{
        name,
        repetition_type: "OPTIONAL",
        ...{
          bigint: { type: "INT64" },
          number: { type: name === "timestamp" ? "FLOAT" : "DOUBLE" },
          string: { type: "BYTE_ARRAY", converted_type: "UTF8" },
        }[typeof sample],
      }];
  const schema = [
    { name: "schema", num_children: columnData.length },
    ...columnData.flatMap(({ name, data }) => elementsOf(name, data[0])),
  ];
  return new Uint8Array(parquetWriteBuffer({ columnData, schema, rowGroupSize }));
}

const pad = (number, width) => String(number).padStart(width, "0");
const lines = (items) => text(items.map((item) => `${JSON.stringify(item)}\n`).join(""));

/**
 * `video(first, count)` gives an mp4 of those frames, counted from the start of the dataset. A v3
 * dataset has two episodes in each data file and all of them in one video. `editRow` and
 * `editEpisode` may change what is stored. `features` adds to the entries of `info.json`.
 */
export function datasetFiles(options = {}) {
  const { version = "v2.1", lengths = [12, 14, 16], fps = 20, folder = "in" } = options;
  const { joints = gr1Joints, video = () => text("not a video"), camera = CAMERA } = options;
  const tasks = ["pick", "place"];
  let total = 0;
  const episodes = lengths.map((length, index) => {
    const { action, state } = joints(length, index);
    const rows = action.map((_, row) => ({
      "action": action[row],
      "observation.state": state[row],
      "timestamp": row / fps,
      "episode_index": BigInt(index),
      "task_index": BigInt(row < 2 ? 0 : 1),
    }));
    rows.forEach((row, number) => options.editRow?.(row, number));
    return { index, length, rows, first: (total += length) - length };
  });

  const files = {};
  const isV3 = version === "v3.0";
  const [{ rows: [sample] }] = episodes;
  const features = { [camera]: { dtype: "video", shape: [24, 48, 3] } };
  for (const [name, value] of Object.entries(sample)) {
    features[name] = { shape: [value.length ?? 1] };
  }
  for (const [name, more] of Object.entries(options.features ?? {})) {
    features[name] = { ...features[name], ...more };
  }
  files["meta/info.json"] = text(JSON.stringify({
    codebase_version: version,
    fps,
    chunks_size: 2,
    data_path: isV3
      ? "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
      : "data/chunk-{episode_chunk:03d}/episode_{episode_index:06d}.parquet",
    video_path: isV3
      ? "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"
      : "videos/chunk-{episode_chunk:03d}/{video_key}/episode_{episode_index:06d}.mp4",
    features,
    ...options.info,
  }));
  if (options.modality) files["meta/modality.json"] = text(JSON.stringify(options.modality));

  if (isV3) {
    const table = episodes.map(({ index, length, first }) => ({
      "episode_index": BigInt(index),
      "tasks": tasks,
      "length": BigInt(length),
      "dataset_from_index": BigInt(first),
      "data/chunk_index": 0n,
      "data/file_index": BigInt(index >> 1),
      [`videos/${camera}/chunk_index`]: 0n,
      [`videos/${camera}/file_index`]: 0n,
      [`videos/${camera}/from_timestamp`]: first / fps,
    }));
    table.forEach((row) => options.editEpisode?.(row));
    files["meta/episodes/chunk-000/file-000.parquet"] = parquet(table);
    files["meta/tasks.parquet"] = parquet(
      tasks.map((task, index) => ({ task_index: BigInt(index), __index_level_0__: task })),
    );
    for (let file = 0; 2 * file < episodes.length; file++) {
      const rows = episodes.slice(2 * file, 2 * file + 2).flatMap(({ rows }) => rows);
      files[`data/chunk-000/file-${pad(file, 3)}.parquet`] = parquet(rows, 7);
    }
    files[`videos/${camera}/chunk-000/file-000.mp4`] = video(0, total);
  } else {
    files["meta/episodes.jsonl"] = lines(
      episodes.map(({ index, length }) => ({ episode_index: index, tasks, length })),
    );
    files["meta/tasks.jsonl"] = lines(tasks.map((task, task_index) => ({ task_index, task })));
    for (const { index, length, rows, first } of episodes) {
      const [chunk, name] = [`chunk-${pad(index >> 1, 3)}`, `episode_${pad(index, 6)}`];
      files[`data/${chunk}/${name}.parquet`] = parquet(rows);
      files[`videos/${chunk}/${camera}/${name}.mp4`] = video(first, length);
    }
  }
  return Object.fromEntries(Object.entries(files).map(([key, file]) => [`${folder}/${key}`, file]));
}
