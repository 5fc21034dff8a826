import { Cache } from "../../../src/base/cache.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { mapPooled } from "../../../src/base/sync.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { byKey, listAll, type ReadableStore, type StoredFile } from "../../store/store.ts";
import { checkLength, type Window } from "./convert.ts";
import { type Episode, type EpisodeList, readEpisodeList } from "./episodes.ts";
import { findCamera, findJoints, type Place } from "./features.ts";
import { datasetError, type Info, readInfo, readModality } from "./meta.ts";
import { type Group, type Robot, ROBOTS } from "./robots.ts";
import { type DatasetRow, openDatasetTable } from "./tables.ts";
import type { Sampling, Shot } from "./video.ts";

/** What to take from a dataset. */
export interface Selection {
  readonly robot: Robot;
  readonly horizon: number;
  readonly camera?: string;
  readonly episodes?: readonly number[];
}

/** A window of an episode, with the video that goes with it. */
export interface Excerpt extends Window {
  readonly task: string | null;
  readonly shot: Omit<Shot, "resolution">;
  readonly sampling: Sampling;
}

interface Parts extends EpisodeList {
  readonly store: ReadableStore;
  readonly info: Info;
  readonly camera: string;
  readonly places: ReadonlyMap<Group, Place>;
  readonly files: ReadonlyMap<string, StoredFile>;
}

const BOOKKEEPING_COLUMNS = ["timestamp", "episode_index", "task_index"];
const LISTINGS_AT_ONCE = 4;
const FILES_HELD = 4;
const EPISODES_HELD = 4;

/** The chosen episodes of a dataset that is known to fit a robot. */
export class Dataset {
  readonly episodes: readonly Episode[];
  /** The feature that its pictures come from. */
  readonly camera: string;
  /** Rows a second. */
  readonly fps: number;
  readonly #parts: Parts;
  readonly #selection: Selection;
  readonly #columns: readonly string[];
  readonly #tables = new Cache<string, Promise<InputTable>>(FILES_HELD);
  readonly #rows = new Cache<Episode, Promise<readonly DatasetRow[]>>(EPISODES_HELD);

  private constructor(parts: Parts, selection: Selection) {
    this.episodes = parts.episodes;
    this.camera = parts.camera;
    this.fps = parts.info.fps;
    this.#parts = parts;
    this.#selection = selection;
    const joints = [...parts.places.values()].map(({ column }) => column);
    this.#columns = [...joints, ...BOOKKEEPING_COLUMNS];
  }

  /** Reads what is under `meta/`, and lists the episodes' files without reading any. */
  static async open(
    store: ReadableStore,
    selection: Selection,
    signal?: AbortSignal,
  ): Promise<Dataset> {
    const info = await readInfo(store, signal);
    const description = { store, info, modality: await readModality(store, signal) };
    const places = findJoints(description, selection.robot);
    const camera = findCamera(description, selection.camera ?? ROBOTS[selection.robot].camera);
    const { episodes: all, tasks } = await readEpisodeList({ store, info, camera, signal });
    const episodes = choose(store, all, selection.episodes);
    const files = await listFiles(store, episodes, signal);
    return new Dataset({ store, info, camera, places, episodes, tasks, files }, selection);
  }

  get #videoFps(): number {
    return this.#parts.info.features[this.camera]?.info?.["video.fps"] ?? this.fps;
  }

  /** All that the `meta/` files and the selection contribute to the bytes of every row. */
  get recipe(): unknown {
    const { robot, horizon } = this.#selection;
    return [robot, horizon, this.camera, this.#videoFps, [...this.#parts.places.values()]];
  }

  /** Changes whenever an episode's content does. There is none if a file is missing. */
  versionOf({ dataKey, videoKey, firstRow, videoStartS }: Episode): string | undefined {
    const [data, video] = [dataKey, videoKey].map((key) => this.#parts.files.get(key)?.version);
    return data && video ? `${data}@${firstRow}+${video}@${videoStartS}` : undefined;
  }

  /** Throws if it can be seen, without reading, that a window cannot be had. */
  check(episode: Episode, startRow: number): void {
    checkLength({ ...this.#selection, startRow }, episode.length);
    this.#file(episode.dataKey);
    this.#file(episode.videoKey);
  }

  /** Reads a window's rows. It decodes no video. */
  async excerpt(episode: Episode, startRow: number, signal?: AbortSignal): Promise<Excerpt> {
    this.check(episode, startRow);
    const { store, places, tasks } = this.#parts;
    const { robot, horizon } = this.#selection;
    const rows = await this.#rows.get(episode, () => this.#read(episode, signal));
    checkLength({ robot, horizon, startRow }, rows.length);

    const { stride } = ROBOTS[robot];
    const [firstS, lastS] = [1, horizon + 1]
      .map((sample) => rows[startRow + sample * stride].timestamp as number);
    if (!(Number.isFinite(firstS) && Number.isFinite(lastS) && lastS > firstS)) {
      throw new InputValidationError(
        `Cannot read ${describe(episode.dataKey)}: expected a rising "timestamp", received ` +
          `${describe(firstS)} and then ${describe(lastS)}. Mend it, or leave this episode out`,
      );
    }
    const file = this.#file(episode.videoKey);
    return {
      robot,
      horizon,
      startRow,
      valueAt(row, _part, group, joint): unknown {
        const { column, start } = places.get(group) as Place;
        // LeRobot stores a feature of one value as a bare number.
        const cell = rows[row][column];
        return (Array.isArray(cell) ? cell : [cell])[start + joint];
      },
      task: tasks.get(Number(rows[startRow].task_index)) ?? episode.task ?? null,
      shot: { store, file, timeS: episode.videoStartS + firstS, fps: this.#videoFps },
      sampling: { frames: horizon + 1, stepS: (lastS - firstS) / horizon },
    };
  }

  async #read(episode: Episode, signal?: AbortSignal): Promise<readonly DatasetRow[]> {
    const { index, dataKey, firstRow, length } = episode;
    const open = (): Promise<InputTable> =>
      openDatasetTable(this.#parts.store, this.#file(dataKey), signal);
    const table = await this.#tables.get(dataKey, open);
    const rows = await table.readRows(this.#columns, {
      start: firstRow,
      end: firstRow + length,
      signal,
    });
    // In a file of many episodes, a wrong offset would pair one's joints with another's picture.
    const stray = this.#parts.info.codebase_version.startsWith("v3") &&
      rows.find((row) => Number(row.episode_index) !== index);
    if (!stray) return rows;
    throw new InputValidationError(
      `Cannot read ${describe(dataKey)}: expected ${count(length, "row")} of episode ${index} ` +
        `from row ${firstRow}, received one of episode ${describe(stray.episode_index)}. ` +
        "Mend the table under meta/episodes",
    );
  }

  #file(key: string): StoredFile {
    const file = this.#parts.files.get(key);
    if (file?.size) return file;
    throw new InputValidationError(
      `Cannot read ${
        describe(key)
      }: it is missing or empty. Put it back, or leave this episode out`,
    );
  }
}

function choose(
  store: ReadableStore,
  episodes: readonly Episode[],
  indices: readonly number[] | undefined,
): readonly Episode[] {
  if (!indices) return episodes;
  const missing = new Set(indices);
  const chosen = episodes.filter(({ index }) => missing.delete(index));
  if (missing.size === 0) return chosen;
  throw datasetError(
    store,
    `it has no episode ${describeSome([...missing])}. Choose from ${episodes[0].index} to ` +
      `${episodes[episodes.length - 1].index}`,
  );
}

/** Lists only the folders that are needed, since other cameras can hold most of the files. */
async function listFiles(
  store: ReadableStore,
  episodes: readonly Episode[],
  signal: AbortSignal | undefined,
): Promise<Map<string, StoredFile>> {
  const keys = episodes.flatMap(({ dataKey, videoKey }) => [dataKey, videoKey]);
  const folders = new Set(keys.map((key) => key.replace(/\/?[^/]*$/, "")));
  const listings = await mapPooled(
    [...folders],
    LISTINGS_AT_ONCE,
    (folder) => listAll(store, folder, { shallow: true, signal }),
  );
  return byKey(listings.flat());
}
