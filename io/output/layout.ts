import type { Rule } from "../../src/base/arguments.ts";
import type { Shard } from "../../src/rows/shard.ts";
import { isContained } from "../store/store.ts";

/** Where things go within a destination. */
export interface LayoutOptions {
  /** The folder of the videos. Defaults to `videos`. */
  readonly videosSubdir?: string;
  /** The name of the table. Defaults to `metadata.parquet`. */
  readonly metadataFilename?: string;
}

/** The keys and folders of a destination. `docs/format.md` describes them. */
export interface Layout {
  readonly videos: string;
  readonly table: string;
  /** The folder of the table's parts, once it is too large for one file. */
  readonly parts: string;
  readonly failures: string;
  readonly journal: string;
  /** The folder for this table's other working files, such as the lease. */
  readonly work: string;
}

/** The file that states the format version of everything under `.dream/`. */
export const FORMAT_KEY = ".dream/format.json";
/**
 * What a new destination has at {@linkcode FORMAT_KEY}. It becomes version 2 when a table is split.
 */
export const FORMAT_MARK = '{"version":1}\n';
/** The folder for paid videos whose rows already had a different video. */
export const CONFLICTS_FOLDER = ".dream/conflicts";

const DEFAULT_TABLE = "metadata.parquet";

function trimPath(path: string): string {
  return path.replace(/^\.\/|\/+$/g, "");
}

const RELATIVE_PATH_RULE: Rule = {
  expected: "a relative path within the destination",
  accepts: (path) =>
    typeof path === "string" && isContained(trimPath(path)) &&
    !/^\.dream(\/|$)/i.test(trimPath(path)),
};

/** The rules for {@linkcode LayoutOptions}. */
export const LAYOUT_RULES = {
  videosSubdir: RELATIVE_PATH_RULE,
  metadataFilename: RELATIVE_PATH_RULE,
} as const;

/**
 * The folder for receipts and the record of spending. The emulator has its own, so that a trial
 * never removes a real receipt or uses up a real budget.
 */
export function moneyFolder({ work }: Layout, emulated: boolean | undefined): string {
  return emulated ? `${work}/emulated` : work;
}

/** The key of a working file that each shard has for itself. */
export function shardFileKey({ work }: Layout, name: string, shard: Shard | undefined): string {
  return `${work}/${name}${shard ? `-${shard.index}-of-${shard.count}` : ""}.json`;
}

/** Returns the layout. Tables with different names can share a destination without mixing. */
export function layoutOf(options: LayoutOptions): Layout {
  const table = trimPath(options.metadataFilename ?? DEFAULT_TABLE);
  const work = `.dream/tables/${table}`;
  return {
    videos: trimPath(options.videosSubdir ?? "videos"),
    table,
    parts: `${table}.parts`,
    failures: table === DEFAULT_TABLE ? "failures.jsonl" : `${table}.failures.jsonl`,
    journal: `${work}/journal`,
    work,
  };
}
