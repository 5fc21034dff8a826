// Makes the files of `dream example`, from the synthetic episodes of the core.
import { keyFrame, movedFrame } from "../emulator/video/h264.ts";
import { movesFor } from "../emulator/video/motion.ts";
import { muxMp4 } from "../emulator/video/mp4.ts";
import { inferColumns } from "../io/formats/column_type.ts";
import { encodeTable } from "../io/formats/table.ts";
import { ROBOTS } from "../io/sources/lerobot/robots.ts";
import { encodeNpy, encodePng, examples } from "../mod.ts";
import { encodeText } from "../src/base/bytes.ts";

/** A file's path inside the example's folder, and its content. */
export type ExampleFile = readonly [path: string, bytes: Uint8Array];

/** How many episodes each example has. */
export const EPISODE_COUNTS = { pairs: 16, recording: 3 } as const;

const { camera, action: ACTION_GROUPS } = ROBOTS.gr1;
const [JOINT_COUNT, ROWS_PER_EPISODE] = [44, 50];
// The emulator's videos have this rate.
const FPS = 10;
const TASK = "Pick up the block";

/** Yields a frame and a file of actions for each episode. */
export async function* pairedFiles(): AsyncGenerator<ExampleFile> {
  for (let variant = 0; variant < EPISODE_COUNTS.pairs; variant++) {
    const { startFrame, actions } = examples.dreamdojoGrasp({ variant });
    const stem = `grasp_${String(variant).padStart(2, "0")}`;
    yield [`${stem}.png`, await encodePng(startFrame)];
    yield [`${stem}.npy`, encodeNpy(actions)];
  }
}

/** Yields the files of a GR-1 recording in LeRobot's v2.1 layout. */
export async function* recordingFiles(): AsyncGenerator<ExampleFile> {
  const indexes = Array.from({ length: EPISODE_COUNTS.recording }, (_, index) => index);
  for (const index of indexes) {
    const name = `episode_${String(index).padStart(6, "0")}`;
    yield [`data/${name}.parquet`, await jointTable(index)];
    yield [`videos/${camera}/${name}.mp4`, video(index)];
  }
  const episodes = indexes.map((episode_index) => ({
    episode_index,
    tasks: [TASK],
    length: ROWS_PER_EPISODE,
  }));
  yield ["meta/episodes.jsonl", jsonLines(episodes)];
  yield ["meta/tasks.jsonl", jsonLines([{ task_index: 0, task: TASK }])];
  yield ["meta/info.json", jsonLines([INFO])];
}

const INFO = {
  codebase_version: "v2.1",
  fps: FPS,
  chunks_size: 1000,
  data_path: "data/episode_{episode_index:06d}.parquet",
  video_path: "videos/{video_key}/episode_{episode_index:06d}.mp4",
  features: {
    [camera]: { dtype: "video", shape: [480, 640, 3] },
    "action": { dtype: "float64", shape: [JOINT_COUNT] },
    "observation.state": { dtype: "float64", shape: [JOINT_COUNT] },
    "timestamp": { dtype: "float64", shape: [1] },
  },
};

function jsonLines(items: readonly object[]): Uint8Array {
  return encodeText(items.map((item) => `${JSON.stringify(item)}\n`).join(""));
}

/** Each joint moves through a part of its range. The robot is always where it was told to be. */
function jointTable(episode: number): Promise<Uint8Array> {
  const rows = Array.from({ length: ROWS_PER_EPISODE }, (_, row) => {
    const share = 0.55 + 0.1 * (episode + 1) * row / ROWS_PER_EPISODE;
    const joints = new Array<number>(JOINT_COUNT).fill(0);
    for (const { start, ranges } of ACTION_GROUPS) {
      ranges.forEach(([min, max], joint) => joints[start + joint] = min + share * (max - min));
    }
    return { "action": joints, "observation.state": joints, "timestamp": row / FPS };
  });
  return encodeTable({ rows, columns: inferColumns(rows, new Map()) });
}

function video(variant: number): Uint8Array {
  const { startFrame, actions } = examples.dreamdojoGrasp({ variant });
  const moves = movesFor(actions);
  const later = Array.from(
    { length: ROWS_PER_EPISODE - 1 },
    (_, step) => movedFrame(startFrame, step + 1, moves[step] ?? [0, 0]),
  );
  return muxMp4(startFrame, [keyFrame(startFrame), ...later], "example");
}
