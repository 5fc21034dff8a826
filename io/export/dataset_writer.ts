import { encodeText } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { count, describe } from "../../src/base/text.ts";
import type { Row } from "../formats/cell.ts";
import { usualWidth } from "../sources/lerobot/convert.ts";
import { INFO_KEY } from "../sources/lerobot/meta.ts";
import type { Episode } from "./episode.ts";
import {
  FPS,
  INDEX_FEATURES,
  infoOf,
  numberedKey,
  STATS_KEY,
  TASKS_KEY,
} from "./lerobot_layout.ts";
import {
  encodeEpisodes,
  encodeFrames,
  encodeTasks,
  type PlacedEpisode,
  taskOf,
} from "./lerobot_tables.ts";
import type { ExportOutput } from "./output.ts";
import { PictureStatistics } from "./picture_statistics.ts";
import { Statistics } from "./statistics.ts";
import type { Survey } from "./survey.ts";

/** What every episode of a dataset has in common. */
export interface DatasetShape extends Survey {
  readonly resolution: Episode["resolution"];
}

/** The frames are held in memory until there are this many, and are then written as one file. */
const FRAMES_PER_FILE = 5000;

/** Writes episodes as a LeRobot v3.0 dataset. It does not load until `finish()` has resolved. */
export class DatasetWriter {
  /** How many episodes have been added. */
  episodeCount = 0;
  /** How many frames those have. */
  frameCount = 0;
  readonly #output: ExportOutput;
  readonly #shape: DatasetShape;
  readonly #statistics: ReadonlyMap<string, Statistics>;
  readonly #pictures: PictureStatistics;
  readonly #taskIndices = new Map<string, number>();
  /** The positions in an action of the joints that have had a value in any frame. */
  readonly #knownJoints = new Set<number>();
  /** The episodes that lack values of some joints. */
  readonly #gaps = { episodes: 0, firstRowId: "", joints: new Set<number>() };
  #emulatedCount = 0;
  #tableNumber = 0;
  #unwritten = { episodes: [] as PlacedEpisode[], frames: [] as Row[] };

  constructor(output: ExportOutput, shape: DatasetShape) {
    this.#output = output;
    this.#shape = shape;
    this.#pictures = new PictureStatistics(shape.rollouts);
    this.#statistics = new Map([
      ["action", new Statistics(usualWidth(shape.robot, "action"))],
      ...Object.keys(INDEX_FEATURES).map((name) => [name, new Statistics(1)] as const),
    ]);
  }

  /** Adds episodes in this order, and writes their videos side by side. */
  async add(episodes: readonly Episode[], signal?: AbortSignal): Promise<void> {
    const placed = episodes.map((episode) => ({ ...episode, index: this.#place(episode) }));
    await mapPooled(placed, placed.length, ({ index, mp4Bytes }) => {
      return this.#output.put(numberedKey(`videos/${this.#shape.camera}`, index, "mp4"), mp4Bytes);
    });
    for (const { index, mp4Bytes } of placed) {
      if (this.#pictures.wants(index)) await this.#pictures.add(mp4Bytes, signal);
    }
    if (this.#unwritten.frames.length >= FRAMES_PER_FILE) await this.#writeTables();
  }

  /** Writes what is left. `meta/info.json` comes last, because nothing loads without it. */
  async finish(): Promise<void> {
    if (this.#unwritten.episodes.length > 0) await this.#writeTables();
    const { episodeCount: episodes, frameCount: frames } = this;
    const tasks = [...this.#taskIndices.keys()];
    const stats = [...this.#statistics]
      .map(([name, statistics]) => [name, { ...statistics.summarize(), count: [frames] }]);
    const allStats = {
      ...Object.fromEntries(stats),
      [this.#shape.camera]: this.#pictures.summarize(),
    };
    const totals = { episodes, frames, tasks: tasks.length, knownJoints: this.#knownJoints };

    await this.#output.put(TASKS_KEY, await encodeTasks(tasks));
    await this.#output.put(STATS_KEY, encodeJson(allStats));
    await this.#output.put(INFO_KEY, encodeJson(infoOf({ ...this.#shape, ...totals })));
    await this.#output.finish();
  }

  /** Says what a user should know before training on the dataset. */
  *warnings(): Generator<string> {
    if (this.#emulatedCount > 0) {
      yield `The emulator made the videos of ${count(this.#emulatedCount, "episode")}. Such a ` +
        "video is a test pattern, so do not train on it";
    }
    if (this.#taskIndices.has("")) {
      yield "The recording names no task for some episodes, so their task is empty text";
    }
    const { episodes, firstRowId, joints } = this.#gaps;
    if (episodes > 0) {
      yield `In ${count(episodes, "episode")}, first in ${describe(firstRowId)}, the recording ` +
        `lacks values of ${count(joints.size, "joint")} that the model does not take. Those ` +
        "values are written as 0";
    }
  }

  /** Adds an episode to the tables and the statistics, and returns its index. */
  #place({ row, resolution, emulated, targets }: Episode): number {
    if (resolution.join() !== this.#shape.resolution.join()) {
      throw new InputValidationError(
        `Cannot export the row ${describe(row.row_id)}: expected a video of ` +
          `${this.#shape.resolution.join(" x ")}, like the first, found ${resolution.join(" x ")}` +
          ". Give each model its own destination",
      );
    }
    const [episode_index, firstFrame] = [this.episodeCount++, this.frameCount];
    const task_index = this.#taskIndices.get(taskOf(row)) ?? this.#taskIndices.size;
    this.#taskIndices.set(taskOf(row), task_index);
    if (emulated) this.#emulatedCount++;
    this.#noteGaps(row.row_id, targets);
    for (const [frame_index, values] of targets.entries()) {
      const [timestamp, index] = [frame_index / FPS, this.frameCount++];
      // One `NaN` would make every loss `NaN`, so a missing value is written as 0.
      const action = Array.from(values, (value) => Number.isFinite(value) ? value : 0);
      this.#addFrame({ action, timestamp, frame_index, episode_index, index, task_index });
    }
    const place = { index: episode_index, firstFrame, tableNumber: this.#tableNumber };
    this.#unwritten.episodes.push({ row, emulated, length: targets.length, ...place });
    return episode_index;
  }

  #addFrame(frame: Readonly<Record<string, number | number[]>>): void {
    this.#unwritten.frames.push(frame);
    for (const [name, statistics] of this.#statistics) {
      const cell = frame[name];
      statistics.add(Array.isArray(cell) ? cell : [cell]);
    }
  }

  #noteGaps(rowId: string, targets: Episode["targets"]): void {
    for (const values of targets) {
      values.forEach((value, joint) =>
        (Number.isFinite(value) ? this.#knownJoints : this.#gaps.joints).add(joint)
      );
    }
    if (targets.every((values) => values.every(Number.isFinite))) return;
    this.#gaps.episodes++;
    this.#gaps.firstRowId ||= rowId;
  }

  async #writeTables(): Promise<void> {
    const { episodes, frames } = this.#unwritten;
    const number = this.#tableNumber++;
    this.#unwritten = { episodes: [], frames: [] };
    await this.#output.put(numberedKey("data", number, "parquet"), await encodeFrames(frames));
    const table = await encodeEpisodes(episodes, this.#shape.camera);
    await this.#output.put(numberedKey("meta/episodes", number, "parquet"), table);
  }
}

function encodeJson(json: object): Uint8Array {
  return encodeText(`${JSON.stringify(json, null, 2)}\n`);
}
