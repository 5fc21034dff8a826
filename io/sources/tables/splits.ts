// Finds the files of a split, by the rules of Python's `datasets`.
import { toRegex } from "glob-to-regex.js";
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { toPrefix } from "../../store/store.ts";
import type { SplitOptions } from "./options.ts";
import { withoutPartition } from "./partitions.ts";
import {
  ALL_FORMATS,
  findTables,
  hasTableName,
  isMetadataFile,
  OTHER_FORMATS,
  USUAL_FORMATS,
} from "./table_names.ts";
import { adviseOnUnreadFormat } from "./unread_formats.ts";
import * as z from "zod/mini";

/** The names of a dataset's files, and the data of its card. */
export interface DatasetIndex {
  readonly uri: string;
  /** The key of every file. */
  readonly keys: readonly string[];
  /** The only folder to look in, or `""`. If there is one, the card is ignored. */
  readonly folder: string;
  readonly cardData: unknown;
}

type Splits = Map<string, string[]>;

const globs = z.union([z.string(), z.array(z.string())]);
const config = z.object({
  config_name: z.optional(z.coerce.string()),
  default: z.optional(z.unknown()),
  data_dir: z.nullish(z.string()),
  data_files: z.nullish(
    z.union([globs, z.array(z.object({ split: z.coerce.string(), path: globs }))]),
  ),
});
type Config = z.infer<typeof config>;

const KEYWORDS = {
  train: ["train", "training"],
  validation: ["validation", "valid", "dev", "val"],
  test: ["test", "testing", "eval", "evaluation"],
};
// One character that separates a split's keyword from the rest of a name.
const SEP = "[-._ 0-9]";
// The order of these globs decides the order of the rows, and so the rows' default ids.
const KEYWORD_GLOBS = [
  ["WORD", `WORD${SEP}*`, `*${SEP}WORD`, `*${SEP}WORD${SEP}*`].map((name) => `**/${name}/**/*`),
  [`**/WORD${SEP}*`, `**/*${SEP}WORD${SEP}*`],
];
const SHARDED = /^data\/(\w+(?:\.\w+)*)-\d{5}-of-\d{5}[^/]*\.[^/]*$/;
// A folder or a file whose name is only a keyword and numbers, such as `test-01.parquet`.
const PLAIN_SPLIT_NAME = new RegExp(
  `(^|/)(${Object.values(KEYWORDS).flat().join("|")})(${SEP}|-of-)*(/|(\\.\\w+)+$)`,
);
const FIRST_SHARD = /-00000-of-\d{5}[^/]*$/;
const DIGITS = "[0-9]".repeat(5);
const HIDDEN = /(^|\/)(\.|__[^/]*\/)/;
const NAMES_SHOWN = 30;

/** Returns the keys of a split's tables, in the order of their rows. */
export function findSplit(
  index: DatasetIndex,
  options: SplitOptions,
  onWarning?: (message: string) => void,
): string[] {
  const { uri, keys, folder } = index;
  const { split = "train" } = options;
  const { data_dir, data_files } = pickConfig(index, options.config);
  const prefix = toPrefix(folder || (data_dir ?? "").replace(/^\.(\/|$)/, ""));
  const keysInFolder = keys.filter((key) => key.startsWith(prefix));
  const relativeKeys = keysInFolder.map((key) => key.slice(prefix.length)).sort();
  const { tables, splits } = findSplits(findTables(relativeKeys), data_files);

  const found = splits.get(split) ?? [];
  if (found.length === 0) throw noRowsError({ uri, keys: relativeKeys, splits }, split);
  const kept = keepCommonestKind(found, relativeKeys);
  const inOtherSplits = [...splits].flatMap(([name, files]) => name === split ? [] : files);
  const explained = new Set([...kept, ...inOtherSplits]);
  // A card may leave tables out on purpose.
  const leftOut = (data_files ? found : tables).filter((key) => !explained.has(key));
  if (leftOut.length > 0) {
    onWarning?.(
      `Left out ${count(leftOut.length, "table")} of another kind or of no split: ` +
        `${describeSome(leftOut)}. To read one, add its name to the location`,
    );
  }
  // A word such as "test" in `pick_test_tube.parquet` may not have been meant as a split.
  const doubtful = inOtherSplits
    .filter((key) => !kept.includes(key) && !SHARDED.test(key) && !PLAIN_SPLIT_NAME.test(key));
  if (!data_files && options.split === undefined && doubtful.length > 0) {
    onWarning?.(
      `Left out ${count(doubtful.length, "table")} that a word in the name puts in another split ` +
        `than "train": ${describeSome(doubtful)}. To read every table, take words such as ` +
        '"train" and "test" out of all names. To read one split, set "split" (--split)',
    );
  }
  const firstShards = kept.filter((key) => FIRST_SHARD.test(key));
  if (!data_files && firstShards.length > 1) {
    onWarning?.(
      `Reading ${firstShards.length} sets of shards as one: ${
        describeSome(firstShards)
      }. If they ` +
        "are configs or versions, add the dataset's README.md, or one folder to the location",
    );
  }
  return kept.map((key) => prefix + key);
}

/** Sorts tables into splits. Those in other formats count only if no usual one is in a split. */
function findSplits(
  keys: readonly string[],
  declared: Config["data_files"],
): { tables: string[]; splits: Splits } {
  function among(formats: readonly string[]): { tables: string[]; splits: Splits } {
    const tables = keys.filter((key) => hasTableName(key, formats));
    if (declared) return { tables, splits: declaredSplits(tables, declared) };
    const visible = tables.filter((key) => !HIDDEN.test(key));
    return { tables: visible, splits: guessSplits(visible) };
  }
  const usual = among(USUAL_FORMATS);
  return hasFiles(usual.splits) ? usual : among(OTHER_FORMATS);
}

function hasFiles(splits: Splits): boolean {
  return [...splits.values()].some((files) => files.length > 0);
}

function noRowsError(
  { uri, keys, splits }: Pick<DatasetIndex, "uri" | "keys"> & { readonly splits: Splits },
  split: string,
): InputValidationError {
  if (!splits.has(split) && hasFiles(splits)) {
    return new InputValidationError(
      `Cannot find the split ${describe(split)} in ${describe(uri)}. ` +
        `Set "split" to one of ${describeSome([...splits.keys()], NAMES_SHOWN)} (--split)`,
    );
  }
  const files = keys.filter((key) => !HIDDEN.test(key));
  const names = files.length > 0 ? `: ${describeSome(files)}` : "";
  const text = files.find((key) => /\.txt$/i.test(key));
  const textAdvice = text
    ? `. If a text file is the table, add ${describe(text)} to the location`
    : "";
  return new InputValidationError(
    `Cannot find rows in ${describe(uri)}: expected ${USUAL_FORMATS.join(", ")} files for the ` +
      `split ${describe(split)}, found ${count(files.length, "file")}${names}. ` +
      (adviseOnUnreadFormat(files) ??
        "Check the location and the card, or add a metadata.jsonl that names each row's files") +
      textAdvice,
  );
}

function pickConfig({ uri, folder, cardData }: DatasetIndex, name: string | undefined): Config {
  const declared = folder ? undefined : Object(cardData).configs;
  const { data: configs } = z.safeParse(z.array(config), declared?.length ? declared : [{}]);
  if (!configs) {
    throw new InputValidationError(
      `Cannot read the card of ${describe(uri)}: its "configs" are not as the Hub documents ` +
        "them. Fix them, or add the folder of the data to the location",
    );
  }
  const names = configs.map(({ config_name }) => config_name ?? "default");
  const picked = name !== undefined
    ? configs[names.indexOf(name)]
    : configs.find((each) => each.default) ??
      configs[configs.length === 1 ? 0 : names.indexOf("default")];
  if (picked) return picked;
  const wanted = name ? `the config ${describe(name)}` : "a default config";
  throw new InputValidationError(
    `Cannot find ${wanted} in ${describe(uri)}. ` +
      `Set "config" to one of ${describeSome(names, NAMES_SHOWN)} (--config)`,
  );
}

function declaredSplits(keys: readonly string[], files: NonNullable<Config["data_files"]>): Splits {
  const splits: Splits = new Map();
  for (const entry of [files].flat()) {
    const { split, path } = typeof entry === "string" ? { split: "train", path: entry } : entry;
    const matches = [path].flat().flatMap((glob) => keys.filter(matcher(glob)));
    splits.set(split, [...new Set([...splits.get(split) ?? [], ...matches])]);
  }
  return splits;
}

/**
 * Compiles a glob as Python does. Only `*`, `**`, `?` and `[...]` are special, and a hidden file
 * matches only if the glob itself names a hidden file or folder.
 */
function matcher(glob: string): (key: string) => boolean {
  const pattern = glob.replace(/^\.\//, "").replace(/\*\*(?=[^/])/g, "**/*");
  // Python's globs have no braces.
  const regex = toRegex(pattern.replace(/[{}]/g, "[$&]"));
  return (key) => regex.test(key) && (!HIDDEN.test(key) || HIDDEN.test(pattern));
}

/** Guesses the splits from file names. */
function guessSplits(keys: readonly string[]): Splits {
  const splits = splitsByName(keys) ?? new Map([["train", [...keys]]]);
  // A partition such as `task=stress_test` must not leave the dataset with only a test split.
  const isNamed = splits.has("train") || splitsByName(keys.map(withoutPartition));
  return isNamed ? splits : splits.set("train", [...keys]);
}

/** Finds the splits that file names declare. The first rule that matches any file decides all. */
function splitsByName(keys: readonly string[]): Splits | undefined {
  const sharded = new Set(keys.flatMap((key) => SHARDED.exec(key)?.[1] ?? []));
  const rules = [
    [...sharded].map((split) => ({ split, path: `data/${split}-${DIGITS}-of-${DIGITS}*.*` })),
    ...KEYWORD_GLOBS.map((forms) =>
      Object.entries(KEYWORDS).map(([split, words]) => (
        { split, path: words.flatMap((word) => forms.map((form) => form.replace("WORD", word))) }
      ))
    ),
  ];
  for (const rule of rules) {
    const found = [...declaredSplits(keys, rule)].filter(([, files]) => files.length > 0);
    if (found.length > 0) return new Map(found);
  }
}

/**
 * Keeps the tables in the commonest format. If images outnumber the data tables, this is a folder
 * dataset, and only its metadata files are kept.
 */
function keepCommonestKind(tables: readonly string[], all: readonly string[]): string[] {
  const metadata = tables.filter(isMetadataFile);
  const images = all.filter((key) => /\.(png|jpe?g)$/i.test(key));
  const candidates = metadata.length > 0 && images.length > tables.length - metadata.length
    ? metadata
    : tables;
  return ALL_FORMATS
    .map((format) => candidates.filter((key) => hasTableName(key, [format])))
    .reduce((most, each) => each.length > most.length ? each : most);
}
