// Turns SOURCE and DEST, with their flags, into a source and a sink.
import type { Command } from "commander";
import type { Sink, Source } from "../mod.ts";
import * as io from "../io/mod.ts";
import { backendOf } from "../io/store/locate.ts";
import { asUsage } from "./exit.ts";

/** The flags that say how SOURCE is read. */
export type SourceFlags = io.PairingOptions;

/** The flags that say how DEST is laid out. */
export type SinkFlags = io.LayoutOptions;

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

/** Makes the source. A flag that its backend does not take is a usage error. */
export function openSource(location: string, flags: SourceFlags): Promise<Source> {
  const { frameGlob, actionsGlob, idPattern } = flags;
  const open = { dir: io.framesFromDir, s3: io.framesFromS3 }[asUsage(() => backendOf(location))];
  return Promise.resolve(asUsage(() => open(location, { frameGlob, actionsGlob, idPattern })));
}

/** Makes the sink. A flag that its backend does not take is a usage error. */
export function openSink(location: string, flags: SinkFlags): Sink {
  const { videosSubdir, metadataFilename } = flags;
  const open = { dir: io.rolloutsToDir, s3: io.rolloutsToS3 }[asUsage(() => backendOf(location))];
  return asUsage(() => open(location, { videosSubdir, metadataFilename }));
}
