// Reads the list of episodes. In v2 each episode has its own files; in v3 a file holds many.
import * as z from "zod/mini";
import { parsePythonJson } from "../../formats/python_json.ts";
import { listAll, type StoredFile } from "../../store/store.ts";
import { checkerFor, datasetError, type DatasetMeta, fillPath, index, readText } from "./meta.ts";
import { type DatasetRow, openDatasetTable } from "./tables.ts";

/** Where one episode is stored. */
export interface Episode {
  readonly index: number;
  /** The number of recorded rows. */
  readonly length: number;
  /** The episode's first task, which is used for rows that name no task. */
  readonly task: string | undefined;
  readonly dataKey: string;
  /** The row of the data file at which the episode starts. */
  readonly firstRow: number;
  readonly videoKey: string;
  /** The time in the video file at which the episode starts. */
  readonly videoStartS: number;
  /** The time at which it ends, if the file holds other episodes and the dataset says so. */
  readonly videoEndS?: number;
}

/** The episodes and the tasks of a dataset. */
export interface EpisodeList {
  readonly episodes: readonly Episode[];
  /** The text of each task, by `task_index`. */
  readonly tasks: ReadonlyMap<number, string>;
}

interface ListRequest extends DatasetMeta {
  readonly camera: string;
  readonly signal?: AbortSignal;
}

const UNNAMED_INDEX = "__index_level_0__";

const episode = z.object({
  episode_index: index,
  length: index,
  tasks: z.catch(z.array(z.string()), []),
});
const task = z.object({ task_index: index, task: z.catch(z.string(), "") });

/** Reads the lists of episodes and tasks. The episodes come in order. */
export async function readEpisodeList(request: ListRequest): Promise<EpisodeList> {
  const read = request.isV3 ? readV3 : readV2;
  const [episodes, tasks] = await read(request);
  if (episodes.length === 0) {
    throw datasetError(request.store, "it lists no episodes under meta/. Copy that folder again");
  }
  return {
    episodes: episodes.sort((a, b) => a.index - b.index),
    tasks: new Map(tasks.map((each) => [each.task_index, each.task])),
  };
}

type Lists = [Episode[], z.infer<typeof task>[]];

async function readV2({ store, info, camera, signal }: ListRequest): Promise<Lists> {
  async function readLines<T>(key: string, schema: z.ZodMiniType<T>): Promise<T[]> {
    const text = await readText(store, key, signal) ?? "";
    const lines = text.split(/[\r\n]/).filter((line) => line.trim());
    return lines.map((line) => checkerFor(store, key)(schema, parsePythonJson(line)));
  }
  const listed = await readLines("meta/episodes.jsonl", episode);
  const episodes = listed.map(({ episode_index, length, tasks }) => {
    const episode_chunk = Math.floor(episode_index / (info.chunks_size ?? 1000));
    const values = { episode_index, episode_chunk, video_key: camera };
    return {
      index: episode_index,
      length,
      task: tasks[0],
      dataKey: fillPath(store, info.data_path, values),
      firstRow: 0,
      videoKey: fillPath(store, info.video_path ?? "", values),
      videoStartS: 0,
    };
  });
  return [episodes, await readLines("meta/tasks.jsonl", task)];
}

async function readV3({ store, info, camera, signal }: ListRequest): Promise<Lists> {
  const locationFields = {
    "dataset_from_index": index,
    "data/chunk_index": index,
    "data/file_index": index,
    [`videos/${camera}/chunk_index`]: index,
    [`videos/${camera}/file_index`]: index,
    [`videos/${camera}/from_timestamp`]: z.number(),
    [`videos/${camera}/to_timestamp`]: z.catch(z.number(), Infinity),
  };
  // pandas stores the text of a task as the table's index, which may be a column with no name.
  const columns = [episode.shape, locationFields, task.shape].flatMap(Object.keys);
  const readRows = async (file: StoredFile): Promise<DatasetRow[]> =>
    (await openDatasetTable(store, file, signal)).readRows([...columns, UNNAMED_INDEX], { signal });
  const locationSchema = z.object(locationFields);
  const files = await listAll(store, "meta", { signal });

  function toEpisode(row: DatasetRow, key: string): Episode {
    const check = checkerFor(store, key);
    const { episode_index, length, tasks } = check(episode, row);
    const location: Record<string, number> = check(locationSchema, row);
    const pathOf = (template: string, prefix: string): string =>
      fillPath(store, template, {
        video_key: camera,
        chunk_index: location[`${prefix}/chunk_index`],
        file_index: location[`${prefix}/file_index`],
      });
    return {
      index: episode_index,
      length,
      task: tasks[0],
      dataKey: pathOf(info.data_path, "data"),
      firstRow: location.dataset_from_index,
      videoKey: pathOf(info.video_path ?? "", `videos/${camera}`),
      videoStartS: location[`videos/${camera}/from_timestamp`],
      videoEndS: location[`videos/${camera}/to_timestamp`],
    };
  }

  const episodes: Episode[] = [];
  for (const file of files.filter(({ key }) => /^meta\/episodes\/.*\.parquet$/.test(key))) {
    for (const row of await readRows(file)) episodes.push(toEpisode(row, file.key));
  }
  const tasksFile = files.find(({ key }) => key === "meta/tasks.parquet");
  const tasks = (tasksFile ? await readRows(tasksFile) : []).map((row) =>
    checkerFor(store, "meta/tasks.parquet")(task, { task: row[UNNAMED_INDEX], ...row })
  );
  return [countRowsByFile(episodes), tasks];
}

/** Makes each `firstRow` count from the start of its file, not from the start of the dataset. */
function countRowsByFile(episodes: readonly Episode[]): Episode[] {
  const starts = new Map<string, number>();
  for (const { dataKey, firstRow } of episodes) {
    starts.set(dataKey, Math.min(firstRow, starts.get(dataKey) ?? Infinity));
  }
  return episodes.map((each) => ({ ...each, firstRow: each.firstRow - starts.get(each.dataKey)! }));
}
