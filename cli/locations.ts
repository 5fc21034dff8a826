// Turns SOURCE and DEST, with their flags, into a source and a sink.
import type { Command } from "commander";
import { stat } from "node:fs/promises";
import {
  type DatasetOptions,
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
import type { LeRobotSource } from "../io/lerobot.ts";
import { framesFromS3, rolloutsToS3 } from "../io/s3.ts";
import { framesFromTables } from "../io/sources/tables/parquet_source.ts";
import { hubUri, parseHubLocation } from "../io/store/hub_location.ts";
import { backendOf } from "../io/store/locate.ts";
import type { Sink, Source } from "../mod.ts";
import { is } from "../src/base/arguments.ts";
import { InputValidationError } from "../src/base/errors.ts";
import { describe, redact } from "../src/base/text.ts";
import { UsageError, withUsageErrors } from "./exit.ts";
import { numberParser, toFlag } from "./flags.ts";
import { type LeRobotFlags, openLeRobot, withLeRobotFlags } from "./lerobot.ts";
import { withVariantFlags, withVariants } from "./variants.ts";

/** The flags that control how SOURCE is read. The Hub token has no flag: `ps` would show it. */
export type SourceFlags =
  & PairingOptions
  & LeRobotFlags
  & Partial<Omit<HfSourceOptions, keyof HubOptions>>;

/** The flags that control how DEST is laid out. */
export type SinkFlags = LayoutOptions & Omit<HfSinkOptions, keyof HubOptions>;

/** SOURCE, opened. */
export interface OpenedSource {
  /** The rows to buy. */
  readonly source: Source;
  /** The windows that those rows are made from, if SOURCE is a LeRobot dataset. */
  readonly recording?: LeRobotSource;
}

const PAIRING_FLAGS = ["frameGlob", "actionsGlob", "idPattern"] as const;
const FIELD_FLAGS = ["frameField", "actionsField", "idField"] as const;
const DATASET_FLAGS = [...FIELD_FLAGS, "split", "config"] as const;
const SOURCE_FLAGS = [...PAIRING_FLAGS, ...DATASET_FLAGS, "revision"] as const;
const LAYOUT_FLAGS = ["videosSubdir", "metadataFilename"] as const;
const HUB_FLAGS = ["private", "shardRows", "license", "prettyName", "spoolDir"] as const;
const SINK_FLAGS = [...LAYOUT_FLAGS, ...HUB_FLAGS];

/** Adds the {@linkcode SourceFlags}. */
export function withSourceFlags(command: Command): Command {
  command.optionsGroup("Source of paired files, in a folder or a bucket:")
    .option("--frame-glob <glob>", "which files are frames (default: *.{png,jpg,jpeg,npz})")
    .option("--actions-glob <glob>", "which files are actions (default: *.npy)")
    .option("--id-pattern <regex>", "its first group takes the id out of a frame's path")
    .optionsGroup("Source of parquet, CSV or JSON Lines tables, anywhere:")
    .option("--frame-field <column>", "the column of frames (required)")
    .option("--actions-field <column>", "the column of actions (required)")
    .option("--id-field <column>", "the column of ids (default: row_00000000 and on)")
    .option("--split <name>", "the dataset's split (default: train)")
    .option("--config <name>", "the dataset's config (default: the card's)")
    .option("--revision <name>", "on the Hub: a branch, a tag or a commit (default: main)");
  return withVariantFlags(withLeRobotFlags(command));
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
    .option(
      "--shard-rows <n>",
      "rows in each commit (default: 500)",
      numberParser(is.positiveInteger),
    )
    .option("--license <id>", "for a new card (default: cc-by-4.0)")
    .option("--pretty-name <text>", "for a new card (default: the dataset's name)")
    .option("--spool-dir <path>", "where videos wait (default: $HF_HOME/dream-spool)");
}

/** Picks the `allowed` flags. Throws a usage error if any other flag in `all` was given. */
function pickFlags<T, K extends keyof T & string>(
  location: string,
  flags: T,
  { allowed, all }: { readonly allowed: readonly K[]; readonly all: readonly (keyof T & string)[] },
): Pick<T, K> {
  const unexpected = all.find((flag) => flags[flag] !== undefined && !allowed.includes(flag as K));
  if (unexpected) {
    throw new UsageError(
      `Cannot use ${toFlag(unexpected)} with ${describe(redact(location))}, ` +
        `which takes ${allowed.map(toFlag).join(", ")}`,
    );
  }
  return Object.fromEntries(allowed.map((flag) => [flag, flags[flag]])) as Pick<T, K>;
}

/** Moves `--revision` into a Hub location that has no revision. Every source reads it there. */
function withRevision(location: string, flags: SourceFlags): [string, SourceFlags] {
  const { revision, ...rest } = flags;
  const parsed = revision && backendOf(location) === "hf" && parseHubLocation(location);
  return parsed && !parsed.revision ? [hubUri({ ...parsed, revision }), rest] : [location, flags];
}

function openPairs(location: string, flags: SourceFlags): Source {
  const options = pickFlags(location, flags, { allowed: PAIRING_FLAGS, all: SOURCE_FLAGS });
  return backendOf(location) === "s3"
    ? framesFromS3(location, options)
    : framesFromDir(location, options);
}

/** Resolves to the source if the location or the flags say that it is made of tables. */
async function openTables(location: string, flags: SourceFlags): Promise<Source | undefined> {
  const isHub = backendOf(location) === "hf";
  const hasFlag = DATASET_FLAGS.some((flag) => flags[flag] !== undefined);
  const isParquet = /\.parquet$/i.test(location);
  if (!isHub && !hasFlag && !isParquet) return undefined;
  // Spark names a whole folder of tables `x.parquet`.
  const isOneFile = isParquet &&
    !await stat(location).then((found) => found.isDirectory(), () => false);
  const elsewhere = isOneFile ? FIELD_FLAGS : DATASET_FLAGS;
  const allowed = isHub ? [...DATASET_FLAGS, "revision" as const] : elsewhere;
  const options = pickFlags(location, flags, { allowed, all: SOURCE_FLAGS });
  const { frameField, actionsField } = options;
  if (!frameField || !actionsField) throw await missingFieldsError(location, options);
  return withUsageErrors(() =>
    isHub
      ? framesFromHf(location, { ...options, frameField, actionsField })
      : framesFromTables(location, options)
  );
}

/** Listing a dataset without its fields always fails, and the error names its columns. */
async function missingFieldsError(location: string, options: DatasetOptions): Promise<UsageError> {
  const error = await framesFromTables(location, options).list().catch((reason) => reason);
  return new UsageError(
    error instanceof InputValidationError
      ? error.message
      : `Cannot read ${describe(redact(location))}: ` +
        "name its columns with --frame-field and --actions-field",
  );
}

/** Makes the source. A flag that its backend does not take is a usage error. */
export async function openSource(
  givenLocation: string,
  allFlags: SourceFlags,
): Promise<OpenedSource> {
  const [location, flags] = withUsageErrors(() => withRevision(givenLocation, allFlags));
  const others = Object.fromEntries(SOURCE_FLAGS.map((flag) => [flag, flags[flag]]));
  const recording = await openLeRobot(location, flags, others);
  const originals = recording ?? await openTables(location, flags) ??
    withUsageErrors(() => openPairs(location, flags));
  return { source: withVariants(originals, flags), recording };
}

/** Makes the sink. A flag that its backend does not take is a usage error. */
export function openSink(location: string, flags: SinkFlags): Sink {
  return withUsageErrors(() => {
    const backend = backendOf(location);
    if (backend === "hf") {
      return rolloutsToHf(
        location,
        pickFlags(location, flags, { allowed: HUB_FLAGS, all: SINK_FLAGS }),
      );
    }
    const options = pickFlags(location, flags, { allowed: LAYOUT_FLAGS, all: SINK_FLAGS });
    return { dir: rolloutsToDir, s3: rolloutsToS3 }[backend](location, options);
  });
}
