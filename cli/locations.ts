// Turns SOURCE and DEST, with their flags, into a source and a sink.
import type { Command } from "commander";
import type { Sink, Source } from "../mod.ts";
import * as io from "../io/mod.ts";
import { describe, redact } from "../src/text.ts";
import { asUsage, UsageError } from "./exit.ts";

/** The flags that say how SOURCE is read. */
export type SourceFlags = io.PairingOptions;

/** The flags that say how DEST is laid out. */
export type SinkFlags = io.LayoutOptions;

/** What SOURCE and DEST can be, for the help. */
export const LOCATIONS = "a folder or s3://bucket/prefix";

/** Adds the {@linkcode SourceFlags}. */
export function withSourceFlags(command: Command): Command {
  return command.optionsGroup("Source:")
    .option("--frame-glob <glob>", "which files are frames (default: *.{png,jpg,jpeg,npz})")
    .option("--actions-glob <glob>", "which files are actions (default: *.npy)")
    .option("--id-pattern <regex>", "its first group takes the id out of a frame's path");
}

/** Adds the {@linkcode SinkFlags}. */
export function withSinkFlags(command: Command): Command {
  return command.optionsGroup("Destination:")
    .option("--videos-subdir <path>", "the folder of the videos (default: videos)")
    .option("--metadata-filename <name>", "the table (default: metadata.parquet)");
}

/** Which backend a location names. */
export function backendOf(location: string): "dir" | "s3" {
  const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(location)?.[1].toLowerCase() ?? "file";
  if (scheme === "file") return "dir";
  if (scheme === "s3") return scheme;
  throw new UsageError(`Cannot use ${describe(redact(location))}: expected ${LOCATIONS}`);
}

/** Makes the source. A flag that its backend does not take is a usage error. */
export function openSource(location: string, flags: SourceFlags): Promise<Source> {
  const { frameGlob, actionsGlob, idPattern } = flags;
  const open = { dir: io.framesFromDir, s3: io.framesFromS3 }[backendOf(location)];
  return Promise.resolve(asUsage(() => open(location, { frameGlob, actionsGlob, idPattern })));
}

/** Makes the sink. A flag that its backend does not take is a usage error. */
export function openSink(location: string, flags: SinkFlags): Sink {
  const { videosSubdir, metadataFilename } = flags;
  const open = { dir: io.rolloutsToDir, s3: io.rolloutsToS3 }[backendOf(location)];
  return asUsage(() => open(location, { videosSubdir, metadataFilename }));
}
