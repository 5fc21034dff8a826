// Turns SOURCE and DEST, with their flags, into a source and a sink.
import type { Command } from "commander";
import type { Sink, Source } from "../mod.ts";
import {
  framesFromDir,
  type LayoutOptions,
  type PairingOptions,
  rolloutsToDir,
} from "../io/dir.ts";
import {
  framesFromHf,
  type HfSinkOptions,
  type HfSourceOptions,
  type HubOptions,
  rolloutsToHf,
} from "../io/hf.ts";
import { hubUri, parseHubLocation } from "../io/store/hub_location.ts";
import { framesFromParquet } from "../io/sources/tables/parquet_source.ts";
import { framesFromS3, rolloutsToS3 } from "../io/s3.ts";
import { backendOf } from "../io/store/locate.ts";
import { is } from "../src/base/arguments.ts";
import { describe, redact } from "../src/base/text.ts";
import { asUsage, UsageError } from "./exit.ts";
import { numeric } from "./flags.ts";
import { type LeRobotFlags, openLeRobot, withLeRobotFlags } from "./lerobot.ts";

/** The flags that say how SOURCE is read. The Hub's token has none, since others can see flags. */
export type SourceFlags =
  & PairingOptions
  & LeRobotFlags
  & Partial<Omit<HfSourceOptions, keyof HubOptions>>;

/** The flags that say how DEST is laid out. */
export type SinkFlags = LayoutOptions & Omit<HfSinkOptions, keyof HubOptions>;

const PAIRING_FLAGS = ["frameGlob", "actionsGlob", "idPattern"] as const;
const FIELD_FLAGS = ["frameField", "actionsField", "idField"] as const;
const DATASET_FLAGS = [...FIELD_FLAGS, "split", "config", "revision"] as const;
const SOURCE_FLAGS = [...PAIRING_FLAGS, ...DATASET_FLAGS];
const LAYOUT_FLAGS = ["videosSubdir", "metadataFilename"] as const;
const HUB_FLAGS = ["private", "shardRows", "license", "prettyName", "spoolDir"] as const;
const SINK_FLAGS = [...LAYOUT_FLAGS, ...HUB_FLAGS];

/** Adds the {@linkcode SourceFlags}. */
export function withSourceFlags(command: Command): Command {
  command.optionsGroup("Source in a folder or a bucket:")
    .option("--frame-glob <glob>", "which files are frames (default: *.{png,jpg,jpeg,npz})")
    .option("--actions-glob <glob>", "which files are actions (default: *.npy)")
    .option("--id-pattern <regex>", "its first group takes the id out of a frame's path")
    .optionsGroup("Source on the Hub, or in a .parquet file:")
    .option("--frame-field <column>", "the column of frames (required)")
    .option("--actions-field <column>", "the column of actions (required)")
    .option("--id-field <column>", "the column of ids (default: row_00000000 and on)")
    .option("--split <name>", "the dataset's split (default: train)")
    .option("--config <name>", "the dataset's config (default: the card's)")
    .option("--revision <name>", "a branch, a tag or a commit (default: main)");
  return withLeRobotFlags(command);
}

/** Adds the flags for {@linkcode LayoutOptions}. */
export function withLayoutFlags(command: Command): Command {
  return command.optionsGroup("Destination in a folder or a bucket:")
    .option("--videos-subdir <path>", "the folder of the videos (default: videos)")
    .option("--metadata-filename <name>", "the table (default: metadata.parquet)");
}

/** Adds the {@linkcode SinkFlags}. */
export function withSinkFlags(command: Command): Command {
  return withLayoutFlags(command).optionsGroup(
    "Destination on the Hub (the token is HF_TOKEN, or your login's):",
  )
    .option("--private", "make the dataset private, if it is new")
    .option("--shard-rows <n>", "rows in each commit (default: 500)", numeric(is.positiveInteger))
    .option("--license <id>", "for a new card (default: cc-by-4.0)")
    .option("--pretty-name <text>", "for a new card (default: the dataset's name)")
    .option("--spool-dir <path>", "where videos wait (default: $HF_HOME/dream-spool)");
}

function spell(flag: string): string {
  return `--${flag.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** The flags that a location takes, out of all of their kind. Any other is a usage error. */
function pick<T, K extends keyof T & string>(
  location: string,
  flags: T,
  { taken, all }: { readonly taken: readonly K[]; readonly all: readonly (keyof T & string)[] },
): Pick<T, K> {
  const stray = all.find((flag) => flags[flag] !== undefined && !taken.includes(flag as K));
  if (!stray) return Object.fromEntries(taken.map((flag) => [flag, flags[flag]])) as Pick<T, K>;
  throw new UsageError(
    `Cannot use ${spell(stray)} with ${describe(redact(location))}, which takes ${
      taken.map(spell).join(", ")
    }`,
  );
}

/** Moves `--revision` into a Hub location that names none, where every kind of source finds it. */
function withRevision(location: string, flags: SourceFlags): [string, SourceFlags] {
  const { revision, ...rest } = flags;
  const place = revision && backendOf(location) === "hf" && parseHubLocation(location);
  return place && !place.revision ? [hubUri({ ...place, revision }), rest] : [location, flags];
}

function makeSource(location: string, flags: SourceFlags): Source {
  const backend = backendOf(location);
  if (backend !== "hf" && !/\.parquet$/i.test(location)) {
    const options = pick(location, flags, { taken: PAIRING_FLAGS, all: SOURCE_FLAGS });
    return (backend === "s3" ? framesFromS3 : framesFromDir)(location, options);
  }
  const taken = backend === "hf" ? DATASET_FLAGS : FIELD_FLAGS;
  const { frameField, actionsField, ...others } = pick(location, flags, {
    taken,
    all: SOURCE_FLAGS,
  });
  if (!frameField || !actionsField) {
    throw new UsageError(
      `Cannot read ${
        describe(redact(location))
      }: name its columns with --frame-field and --actions-field`,
    );
  }
  const fields = { frameField, actionsField };
  return backend === "hf"
    ? framesFromHf(location, { ...others, ...fields })
    : framesFromParquet(location, { idField: others.idField, ...fields });
}

/** Makes the source. A flag that its backend does not take is a usage error. */
export async function openSource(typed: string, allFlags: SourceFlags): Promise<Source> {
  const [location, flags] = asUsage(() => withRevision(typed, allFlags));
  const others = Object.fromEntries(SOURCE_FLAGS.map((flag) => [flag, flags[flag]]));
  return await openLeRobot(location, flags, others) ?? asUsage(() => makeSource(location, flags));
}

/** Makes the sink. A flag that its backend does not take is a usage error. */
export function openSink(location: string, flags: SinkFlags): Sink {
  return asUsage(() => {
    const backend = backendOf(location);
    if (backend === "hf") {
      return rolloutsToHf(location, pick(location, flags, { taken: HUB_FLAGS, all: SINK_FLAGS }));
    }
    const options = pick(location, flags, { taken: LAYOUT_FLAGS, all: SINK_FLAGS });
    return (backend === "s3" ? rolloutsToS3 : rolloutsToDir)(location, options);
  });
}
