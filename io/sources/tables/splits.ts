// Finds the files of a split, by the rules of Python's `datasets`.
import { toRegex } from "glob-to-regex.js";
import * as z from "zod/mini";
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { toPrefix } from "../../store/store.ts";

/** Which part of a dataset is read. */
export interface SplitOptions {
  /** Defaults to `train`. */
  readonly split?: string;
  /** The name of one of the card's `configs`. Defaults to the card's default. */
  readonly config?: string;
}

/** What is known of a dataset. */
export interface Catalogue {
  readonly uri: string;
  /** Every file. */
  readonly keys: readonly string[];
  /** The only folder to look in, whatever the card says; or `""`. */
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
const GAP = "[-._ 0-9]";
// The order of these decides that of the rows, and so their numbers.
const KEYWORD_GLOBS = [
  ["WORD", `WORD${GAP}*`, `*${GAP}WORD`, `*${GAP}WORD${GAP}*`].map((name) => `**/${name}/**/*`),
  [`**/WORD${GAP}*`, `**/*${GAP}WORD${GAP}*`],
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

/** The tables of a split, in the order of their rows. */
export function findSplit(catalogue: Catalogue, options: SplitOptions): string[] {
  const { uri, keys, folder } = catalogue;
  const { split = "train" } = options;
  const { data_dir, data_files } = pickConfig(catalogue, options.config);
  const prefix = toPrefix(folder || (data_dir ?? "").replace(/^\.(\/|$)/, ""));
  const inside = keys.filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length))
    .sort();
  const tables = inside.filter(isTable);
  const splits = data_files
    ? declaredSplits(tables, data_files)
    : guessSplits(tables.filter((key) => !HIDDEN.test(key)));

  const found = splits.get(split) ?? [];
  if (found.length > 0) return ofOneKind(found, inside).map((key) => prefix + key);
  if (!splits.has(split) && tables.length > 0) {
    throw new InputValidationError(
      `Cannot find the split ${describe(split)} in ${describe(uri)}. ` +
        `Set "split" to one of ${describeSome([...splits.keys()], NAMES_SHOWN)}`,
    );
  }
  const files = inside.filter((key) => !HIDDEN.test(key));
  throw new InputValidationError(
    `Cannot find rows in ${describe(uri)}: expected ${FORMATS.join(", ")} files for the split ` +
      `${describe(split)}, found ${count(files.length, "file")}${
        files.length > 0 ? `: ${describeSome(files)}` : ""
      }. ` +
      "Check the location and the card, or add a metadata.jsonl that names each row's files",
  );
}

function pickConfig({ uri, folder, cardData }: Catalogue, name: string | undefined): Config {
  const declared = folder ? undefined : Object(cardData).configs;
  const { data: configs } = z.safeParse(z.array(config), declared?.length ? declared : [{}]);
  if (!configs) {
    throw new InputValidationError(
      `Cannot read the card of ${
        describe(uri)
      }: its "configs" are not as the Hub documents them. ` +
        "Mend them, or add the folder of the data to the location",
    );
  }
  const names = configs.map(({ config_name }) => config_name ?? "default");
  const picked = name !== undefined
    ? configs[names.indexOf(name)]
    : configs.find((each) => each.default) ??
      configs[configs.length === 1 ? 0 : names.indexOf("default")];
  if (picked) return picked;
  throw new InputValidationError(
    `Cannot find ${name ? `the config ${describe(name)}` : "a default config"} in ${
      describe(uri)
    }. ` +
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

/** Only `*`, `**`, `?` and `[...]` are special, and what is hidden is matched only by name. */
function matcher(glob: string): (key: string) => boolean {
  const pattern = glob.replace(/^\.\//, "").replace(/\*\*(?=[^/])/g, "**/*");
  // Python's globs have no braces.
  const regex = toRegex(pattern.replace(/[{}]/g, "[$&]"));
  return (key) => regex.test(key) && (!HIDDEN.test(key) || HIDDEN.test(pattern));
}

/** The first rule that places any file decides all the splits. */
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

/** The commonest kind of file decides how a split is read: as a folder of images, or in one format. */
function ofOneKind(tables: readonly string[], all: readonly string[]): string[] {
  const metadata = tables.filter(isMetadataFile);
  const images = all.filter((key) => /\.(png|jpe?g)$/i.test(key));
  const candidates = metadata.length > 0 && images.length > tables.length - metadata.length
    ? metadata
    : tables;
  return FORMATS.map((format) => candidates.filter((key) => key.toLowerCase().endsWith(format)))
    .reduce((most, each) => each.length > most.length ? each : most);
}
