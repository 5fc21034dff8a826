// The files under `meta/` that describe a dataset as a whole.
import * as z from "zod/mini";
import { parseJson } from "../../../src/base/bytes.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, printable } from "../../../src/base/text.ts";
import { isContained, type ReadableStore } from "../../store/store.ts";

/** The file that marks a dataset. */
export const INFO_KEY = "meta/info.json";
const MODALITY_KEY = "meta/modality.json";

/** A column, or a camera. */
export interface Feature {
  readonly dtype?: string;
  readonly shape?: readonly number[];
  readonly info?: { readonly "video.fps"?: number } | null;
}

/** What `meta/info.json` says. */
export interface Info {
  readonly codebase_version: string;
  readonly fps: number;
  readonly chunks_size?: number;
  readonly data_path: string;
  readonly video_path?: string | null;
  readonly features: Readonly<Record<string, Feature | undefined>>;
}

/** Where `meta/modality.json` puts a group of joints. */
export interface Slice {
  readonly start: number;
  readonly end: number;
  readonly original_key?: string | null;
}

/** What `meta/modality.json` says. Only datasets in NVIDIA's GR00T flavour have one. */
export interface Modality {
  readonly action?: Readonly<Record<string, Slice | undefined>>;
  readonly state?: Readonly<Record<string, Slice | undefined>>;
  readonly video?: Readonly<Record<string, { readonly original_key?: string | null } | undefined>>;
}

/** A whole number of 0 or more. Parquet's int64 comes as a bigint. */
export const index: z.ZodMiniType<number> = z.pipe(
  z.transform((value) => typeof value === "bigint" ? Number(value) : value),
  z.int().check(z.nonnegative()),
);

const rate = z.number().check(z.positive());
const originalKey = { original_key: z.nullish(z.string()) };
const slices = z.optional(
  z.record(z.string(), z.object({ start: index, end: index, ...originalKey })),
);

const info: z.ZodMiniType<Info> = z.object({
  codebase_version: z.string(),
  fps: rate,
  chunks_size: z.optional(z.int().check(z.positive())),
  data_path: z.string(),
  video_path: z.nullish(z.string()),
  features: z.record(
    z.string(),
    z.object({
      dtype: z.optional(z.string()),
      shape: z.optional(z.array(z.number())),
      info: z.catch(z.nullish(z.object({ "video.fps": z.optional(rate) })), null),
    }),
  ),
});

const modality: z.ZodMiniType<Modality> = z.object({
  action: slices,
  state: slices,
  video: z.optional(z.record(z.string(), z.object(originalKey))),
});

/** The error for a dataset that cannot be used at all. */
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
    const fault = field ? `has no usable ${describe(field)}` : "holds what is not a JSON object";
    throw datasetError(store, `${printable(key)} ${fault}. Mend it, or copy it again`);
  };
}

/** Reads `meta/info.json`, and refuses a version whose layout is not known. */
export async function readInfo(store: ReadableStore, signal?: AbortSignal): Promise<Info> {
  const found = await store.get(INFO_KEY, { signal });
  if (!found) {
    throw datasetError(store, `it has no ${INFO_KEY}. Name the folder that holds meta/ and data/`);
  }
  const [check, json] = [checkerFor(store, INFO_KEY), parseJson(found.bytes)];
  const version = check(z.object({ codebase_version: z.string() }), json).codebase_version;
  if (/^v(2\.[01]|3\.0)$/.test(version)) return check(info, json);
  throw datasetError(
    store,
    `expected version v2.0, v2.1 or v3.0, received ${describe(version)}. Convert it with LeRobot`,
  );
}

/** Reads `meta/modality.json`, if there is one. */
export async function readModality(store: ReadableStore, signal?: AbortSignal): Promise<Modality> {
  const found = await store.get(MODALITY_KEY, { signal });
  return found ? checkerFor(store, MODALITY_KEY)(modality, parseJson(found.bytes)) : {};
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
    `expected ${INFO_KEY} to give paths inside the dataset, received ${describe(path)}. Mend it`,
  );
}
