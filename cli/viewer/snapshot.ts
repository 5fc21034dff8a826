import type { FailureLine } from "../../io/output/failures.ts";
import type { Layout } from "../../io/output/layout.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import type { ReadableStore, StoredFile } from "../../io/store/store.ts";
import { sha256 } from "../../src/base/bytes.ts";
import { count, describe } from "../../src/base/text.ts";
import { briefCells } from "./cells.ts";
import type { Failure, Rollout, Summary } from "./page/protocol.ts";
import type { Reading } from "./readers.ts";
import { isServable } from "./videos.ts";

/** A destination at one moment. */
export interface Snapshot extends Pick<Reading, "store" | "isBegun"> {
  readonly summary: Summary;
  /** The summary as JSON text. */
  readonly json: string;
  /** A hash of `json`, for the `ETag` header. */
  readonly etag: string;
  /** The row of each rollout, by id. */
  readonly rows: ReadonlyMap<string, VideoRow>;
  /** The videos and recorded clips, by key. Nothing else is served. */
  readonly files: ReadonlyMap<string, StoredFile>;
}

/** Builds the summary to show and the list of files to serve from one read of a destination. */
export async function takeSnapshot(reading: Reading, layout: Layout): Promise<Snapshot> {
  const { store, clips, isBegun } = reading;
  const rows = new Map<string, VideoRow>();
  const files = new Map<string, StoredFile>();
  const rollouts: Rollout[] = [];

  function allowIfServable(file: StoredFile | undefined): StoredFile | undefined {
    if (!file || !isServable(store, file)) return undefined;
    files.set(file.key, file);
    return file;
  }
  function addRollout(row: VideoRow, unlisted?: true): void {
    const video = allowIfServable(reading.videos.get(row.file_name));
    if (!video) return;
    rows.set(row.row_id, row);
    rollouts.push({
      id: row.row_id,
      file: video.key,
      version: video.version,
      recorded: allowIfServable(clips.get(String(row.recorded_file_name)))?.key,
      emulated: typeof row.emulated === "boolean" ? row.emulated : undefined,
      unlisted,
      cells: briefCells(row),
    });
  }

  for (const row of reading.rows.values()) addRollout(row);
  const listed = [...reading.rows.values(), ...reading.lost];
  for (const key of unlistedVideoKeys(reading, listed, layout)) {
    const stem = key.slice(layout.videos.length + 1, -".mp4".length);
    addRollout({ row_id: rows.has(stem) ? key : stem, file_name: key }, true);
  }

  const missing = listed.filter(({ row_id }) => !rows.has(row_id) && !reading.failures.has(row_id));
  const summary = {
    name: nameOf(store),
    rollouts,
    failures: [
      ...[...reading.failures.values()].map(toFailure),
      ...missing.map(toMissingVideoFailure),
    ],
  };
  const json = JSON.stringify(summary);
  return { store, isBegun, summary, json, etag: `"${await sha256(json)}"`, rows, files };
}

/** Returns the keys of the files in the videos folder that no row refers to. */
function unlistedVideoKeys(reading: Reading, rows: readonly VideoRow[], layout: Layout): string[] {
  const listedKeys = new Set(rows.flatMap((row) => [row.file_name, row.recorded_file_name]));
  // macOS leaves a hidden `._name.mp4` beside each video on some disks.
  const isHidden = (key: string): boolean => /\/\.[^/]*$/.test(key);
  return [...reading.videos.keys()]
    .filter((key) => key.startsWith(`${layout.videos}/`) && !listedKeys.has(key) && !isHidden(key));
}

/** Returns the page's title: a remote address in full, or the last two parts of a local path. */
function nameOf({ uri }: ReadableStore): string {
  return uri.includes("://") ? uri : uri.split(/[/\\]/).slice(-2).join("/");
}

function toFailure({ row_id, error, message, status, attempts, request_id }: FailureLine): Failure {
  const notes = [
    ...status ? [`HTTP ${status}`] : [],
    ...attempts > 0 ? [count(attempts, "attempt")] : [],
    ...request_id ? [`request ${request_id}`] : [],
  ];
  return { id: row_id, error, message, notes };
}

function toMissingVideoFailure({ row_id, file_name }: VideoRow): Failure {
  const message = `The table names ${describe(file_name)}, which is missing, has changed, or is ` +
    "not an mp4 file within the destination";
  return { id: row_id, error: "No video", message, notes: [] };
}
