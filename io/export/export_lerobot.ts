import { checkArgument, checkOptions, is } from "../../src/base/arguments.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { warn } from "../../src/base/log.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe } from "../../src/base/text.ts";
import { LAYOUT_RULES, layoutOf, type LayoutOptions } from "../output/layout.ts";
import type { CardOptions } from "../sinks/hub/card.ts";
import { requireFfmpeg } from "../sources/lerobot/video.ts";
import { HubConnection } from "../store/hub_connection.ts";
import { parseHubLocation } from "../store/hub_location.ts";
import { backendOf, LOCATION_RULES, type LocationOptions, storeAt } from "../store/locate.ts";
import type { Store } from "../store/store.ts";
import { DatasetWriter } from "./dataset_writer.ts";
import { type Episode, type EpisodeSources, readEpisode } from "./episode.ts";
import { type CommitFiles, HubOutput } from "./hub_output.ts";
import { claimOutput, type ExportOutput, storeOutput } from "./output.ts";
import { RecordedTargets } from "./recorded_targets.ts";
import { toRolloutRow } from "./rollout_row.ts";
import { openSavedRun, type ReadPages } from "./saved_run.ts";
import { surveyRun } from "./survey.ts";

/** How far an export has got. */
export interface ExportProgress {
  /** The episodes that are done. */
  readonly episodes: number;
  /** All the episodes of the export. */
  readonly total: number;
}

/** Options for {@linkcode exportLeRobot}. The layout is that of the run's destination. */
export interface ExportOptions extends LocationOptions, LayoutOptions, CardOptions {
  /**
   * The LeRobot dataset that the run read. Only rows that were saved without `joint_targets` need
   * it, and each of them is checked against it.
   */
  readonly recording?: string | URL;
  /** Whether a dataset that has to be created on the Hub is private. Defaults to `false`. */
  readonly private?: boolean;
  /** Called before the first episode, and then after every few. */
  readonly onProgress?: (progress: ExportProgress) => void;
  /** Called with each warning. Defaults to `console.warn`. */
  readonly onWarning?: (message: string) => void;
  /** Aborts the export, which then leaves no dataset that loads. */
  readonly signal?: AbortSignal;
}

/** What an export has written. */
export interface ExportResult {
  /** The number of episodes. */
  readonly episodes: number;
  /** The number of frames in all of them. */
  readonly frames: number;
  /** Where the dataset is. */
  readonly outputUri: string;
}

type Location = string | URL;

const ACTION = "export a run";
const EPISODES_AT_ONCE = 8;

/**
 * Writes the rollouts in a run's destination as a LeRobot v3.0 dataset, one episode for each. Both
 * places may be a folder, `s3://bucket/prefix` or `hf://datasets/owner/name`. `out` must be empty,
 * or hold an earlier export, which is replaced. It buys nothing, and needs `ffmpeg`.
 *
 * ```ts
 * import { exportLeRobot } from "@dream/engine/io/lerobot";
 *
 * const { episodes } = await exportLeRobot("out", "dataset");
 * ```
 */
export async function exportLeRobot(
  destination: string | URL,
  out: string | URL,
  options: ExportOptions = {},
): Promise<ExportResult> {
  checkExport(destination, out, options);
  return await exportRun(destination, out, options);
}

/** Throws if an argument of an export is wrong. It reads nothing. */
export function checkExport(destination: Location, out: Location, options: ExportOptions): void {
  checkArgument(ACTION, "destination", destination, is.path);
  checkArgument(ACTION, "out", out, is.path);
  checkOptions(ACTION, options, {
    ...LOCATION_RULES,
    ...LAYOUT_RULES,
    recording: is.path,
    private: is.boolean,
    license: is.text,
    prettyName: is.text,
    onProgress: is.callable,
    onWarning: is.callable,
    signal: is.signal,
  });
  // Making a store checks its address, and sends no request.
  for (const location of [destination, out, options.recording]) {
    if (location) storeAt(location, options);
  }
  const { path, revision } = backendOf(out) === "hf" ? parseHubLocation(String(out)) : Object();
  if (!path && !revision) return;
  throw new InputValidationError(
    `Cannot export to ${describe(String(out))}: LeRobot reads a whole dataset on the Hub. Leave ` +
      "out the folder and the revision",
  );
}

/** Runs an export whose arguments have been checked. */
export async function exportRun(
  destination: Location,
  out: Location,
  options: ExportOptions & { readonly commitFiles?: CommitFiles },
): Promise<ExportResult> {
  const { signal, onProgress, onWarning = warn } = options;
  const store = storeAt(destination, options);
  const readPages = await openSavedRun(store, layoutOf(options), signal);
  const recording = options.recording
    ? new RecordedTargets(storeAt(options.recording, options), signal)
    : undefined;
  const survey = await surveyRun(readPages, {
    uri: store.uri,
    hasRecording: !!recording,
    onWarning,
  });
  await requireFfmpeg(signal);

  onProgress?.({ episodes: 0, total: survey.rollouts });
  const groups = readEpisodes(readPages, { store, recording, signal });
  // Some episodes are read now, so that a wrong recording fails before an earlier export is deleted.
  let { value: episodes } = await groups.next();
  const output = await openOutput(out, options);
  await claimOutput(output, survey.camera);
  const writer = new DatasetWriter(output, { ...survey, resolution: episodes![0].resolution });
  for (; episodes; { value: episodes } = await groups.next()) {
    await writer.add(episodes, signal);
    onProgress?.({ episodes: writer.episodeCount, total: survey.rollouts });
    signal?.throwIfAborted();
  }
  await writer.finish();
  for (const warning of writer.warnings()) onWarning(warning);
  return { episodes: writer.episodeCount, frames: writer.frameCount, outputUri: output.uri };
}

/** Yields the episodes of a run in order, a few at a time. */
async function* readEpisodes(
  readPages: ReadPages,
  sources: EpisodeSources,
): AsyncGenerator<Episode[], undefined> {
  for await (const { rows } of readPages()) {
    for (let start = 0; start < rows.length; start += EPISODES_AT_ONCE) {
      const some = rows.slice(start, start + EPISODES_AT_ONCE);
      yield await mapPooled(some, some.length, (row) => readEpisode(toRolloutRow(row)!, sources));
    }
  }
}

async function openOutput(
  out: Location,
  options: ExportOptions & { readonly commitFiles?: CommitFiles },
): Promise<ExportOutput> {
  const { signal, onWarning = warn } = options;
  if (backendOf(out) !== "hf") return storeOutput(storeAt(out, options) as Store, signal);
  const hub = new HubConnection({ ...options, waitSignal: signal });
  return await HubOutput.open(hub, parseHubLocation(String(out)).repo, { ...options, onWarning });
}
