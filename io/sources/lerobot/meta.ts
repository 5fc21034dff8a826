// Reads the files under `meta/` that describe a dataset as a whole.
import * as z from "zod/mini";
import { decodeText } from "../../../src/base/bytes.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, printable } from "../../../src/base/text.ts";
import { describeContent } from "../../../src/media/sniff.ts";
import { parsePythonJson } from "../../formats/python_json.ts";
import { isContained, type ReadableStore } from "../../store/store.ts";

/** The file that identifies a folder as a LeRobot dataset. */
export const INFO_KEY = "meta/info.json";
/** The file that says where each group of joints is. */
export const MODALITY_KEY = "meta/modality.json";

/** A dataset's store, and the files that describe the dataset. */
export interface DatasetMeta {
  readonly store: ReadableStore;
  /** The content of `meta/info.json`. Each of its features is a column or a camera. */
  readonly info: z.infer<typeof infoSchema>;
  /** The content of `meta/modality.json`, which only datasets in NVIDIA's GR00T format have. */
  readonly modality: z.infer<typeof modalitySchema>;
  /** Whether a file holds many episodes. The paths show it: some writers give no version. */
  readonly isV3: boolean;
}

/** Where `meta/modality.json` says that a group of joints is. */
export type Slice = z.infer<typeof slice>;

/** The schema of a whole number of 0 or more. It accepts a bigint, as parquet's int64 is read. */
export const index: z.ZodMiniType<number> = z.pipe(
  z.transform((value) => typeof value === "bigint" ? Number(value) : value),
  z.int().check(z.nonnegative()),
);

const rate = z.number().check(z.positive());
const videoInfo = z.catch(z.nullish(z.object({ "video.fps": z.optional(rate) })), null);
const originalKey = { original_key: z.nullish(z.string()) };
const slice = z.object({
  start: index,
  end: index,
  absolute: z.nullish(z.boolean()),
  ...originalKey,
});
const slices = z.nullish(z.record(z.string(), slice));

// A feature that is not used must not stop the dataset, so a field that is unusable is dropped.
const feature = z.object({
  dtype: z.catch(z.optional(z.string()), undefined),
  shape: z.catch(z.optional(z.array(z.number())), undefined),
  names: z.optional(z.unknown()),
  info: videoInfo,
  video_info: videoInfo,
});

const infoSchema = z.object({
  fps: z.nullish(rate),
  chunks_size: z.optional(z.int().check(z.positive())),
  data_path: z.string(),
  video_path: z.nullish(z.string()),
  features: z.record(z.string(), z.catch(feature, {})),
  discarded_episode_indices: z.nullish(z.array(index)),
});

const modalitySchema = z.object({
  action: slices,
  state: slices,
  video: z.nullish(z.record(z.string(), z.object(originalKey))),
});

/** Makes the error for a dataset that cannot be used at all. */
export function datasetError(store: ReadableStore, problem: string): InputValidationError {
  return new InputValidationError(
    `Cannot read the LeRobot dataset ${describe(store.uri)}: ${problem}`,
  );
}

/** Makes a function that checks a value from one of a dataset's files. */
export function checkerFor(
  store: ReadableStore,
  key: string,
): <T>(schema: z.ZodMiniType<T>, value: unknown) => T {
  return (schema, value) => {
    const { data, error } = z.safeParse(schema, value);
    if (!error) return data;
    const field = error.issues[0].path.join(".");
    const fault = field
      ? `has no usable ${describe(field)}`
      : "holds something that is not a JSON object";
    throw datasetError(store, `${printable(key)} ${fault}. Fix it, or copy it again`);
  };
}

/** Reads one of a dataset's JSON or JSON Lines files as text, if it is there. */
export async function readText(
  store: ReadableStore,
  key: string,
  signal?: AbortSignal,
): Promise<string | undefined> {
  const found = await store.get(key, { signal });
  if (!found) return undefined;
  const text = decodeText(found.bytes);
  if (/^\s*(\{|$)/.test(text)) return text;
  throw datasetError(
    store,
    `expected UTF-8 JSON in ${key}, received ${describeContent(found.bytes)}`,
  );
}

/** Reads `meta/info.json` and, if there is one, `meta/modality.json`. Refuses unknown versions. */
export async function readMeta(store: ReadableStore, signal?: AbortSignal): Promise<DatasetMeta> {
  const infoText = await readText(store, INFO_KEY, signal);
  if (infoText === undefined) {
    throw datasetError(store, `it has no ${INFO_KEY}. Name the folder that holds meta/ and data/`);
  }
  const [check, json] = [checkerFor(store, INFO_KEY), parsePythonJson(infoText)];
  const versionSchema = z.object({ codebase_version: z.nullish(z.string()) });
  const version = check(versionSchema, json).codebase_version;
  if (version && !/^v?(2\.\d+|3\.0)$/.test(version)) {
    const problem = `expected version v2.0, v2.1 or v3.0, received ${describe(version)}`;
    throw datasetError(store, `${problem}. Convert it with LeRobot`);
  }
  const info = check(infoSchema, json);
  const modalityJson = parsePythonJson(await readText(store, MODALITY_KEY, signal) ?? "{}");
  const modality = checkerFor(store, MODALITY_KEY)(modalitySchema, modalityJson);
  return { store, info, modality, isV3: !info.data_path.includes("{episode_index") };
}

/** Fills in a path in Python's format syntax, such as `file-{file_index:03d}.mp4`. */
export function fillPath(
  store: ReadableStore,
  template: string,
  values: Readonly<Record<string, string | number>>,
): string {
  const path = template.replace(
    /\{(\w+)(?::(\d{0,2})d)?\}/g,
    (field, name, width = 0) =>
      Object.hasOwn(values, name) ? String(values[name]).padStart(Number(width), "0") : field,
  );
  if (isContained(path) && !path.includes("{")) return path;
  throw datasetError(
    store,
    `expected ${INFO_KEY} to give paths inside the dataset, received ${describe(path)}. Fix it`,
  );
}
