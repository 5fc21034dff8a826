// Finds the files of a split, by the rules of Python's `datasets`.
import { toRegex } from "glob-to-regex.js";
import * as z from "zod/mini";
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { toPrefix } from "../../store/store.ts";

/** Which part of a dataset is read. */
export interface SplitOptions {
  /** The name of the split. Defaults to `train`. */
  readonly split?: string;
  /** The name of one of the card's `configs`. Defaults to the card's default. */
  readonly config?: string;
}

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
const FORMATS = [".parquet", ".jsonl", ".csv"];
const SHARDED = /^data\/(\w+(?:\.\w+)*)-\d{5}-of-\d{5}[^/]*\.[^/]*$/;
const DIGITS = "[0-9]".repeat(5);
const HIDDEN = /(^|\/)(\.|__[^/]*\/)/;
const NAMES_SHOWN = 30;

/** Whether a file describes the files of its folder. */
export function isMetadataFile(key: string): boolean {
  return /(^|\/)metadata\.(parquet|jsonl|csv)$/.test(key);
}

function isTable(key: string): boolean {
  return FORMATS.some((format) => key.toLowerCase().endsWith(format));
}

/** Returns the keys of a split's tables, in the order of their rows. */
export function findSplit(index: DatasetIndex, options: SplitOptions): string[] {
  const { uri, keys, folder } = index;
  const { split = "train" } = options;
  const { data_dir, data_files } = pickConfig(index, options.config);
  const prefix = toPrefix(folder || (data_dir ?? "").replace(/^\.(\/|$)/, ""));
  const keysInFolder = keys.filter((key) => key.startsWith(prefix));
  const relativeKeys = keysInFolder.map((key) => key.slice(prefix.length)).sort();
  const tables = relativeKeys.filter(isTable);
  const splits = data_files
    ? declaredSplits(tables, data_files)
    : guessSplits(tables.filter((key) => !HIDDEN.test(key)));

  const found = splits.get(split) ?? [];
  if (found.length > 0) return keepCommonestKind(found, relativeKeys).map((key) => prefix + key);
  if (!splits.has(split) && tables.length > 0) {
    throw new InputValidationError(
      `Cannot find the split ${describe(split)} in ${describe(uri)}. ` +
        `Set "split" to one of ${describeSome([...splits.keys()], NAMES_SHOWN)}`,
    );
  }
  const files = relativeKeys.filter((key) => !HIDDEN.test(key));
  const names = files.length > 0 ? `: ${describeSome(files)}` : "";
  throw new InputValidationError(
    `Cannot find rows in ${describe(uri)}: expected ${FORMATS.join(", ")} files for the split ` +
      `${describe(split)}, found ${count(files.length, "file")}${names}. ` +
      "Check the location and the card, or add a metadata.jsonl that names each row's files",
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
      `Set "config" to one of ${describeSome(names, NAMES_SHOWN)}`,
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

/** Guesses the splits from file names. The first rule that matches any file decides them all. */
function guessSplits(keys: readonly string[]): Splits {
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
  return new Map([["train", [...keys]]]);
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
  return FORMATS.map((format) => candidates.filter((key) => key.toLowerCase().endsWith(format)))
    .reduce((most, each) => each.length > most.length ? each : most);
}
