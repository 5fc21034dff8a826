import type { FailureLine } from "../../io/output/failures.ts";
import type { Layout } from "../../io/output/layout.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import type { ReadableStore, StoredFile } from "../../io/store/store.ts";
import { count, describe } from "../../src/base/text.ts";
import { briefCells } from "./cells.ts";
import type { Failure, Rollout } from "./page/protocol.ts";
import { isServable } from "./videos.ts";

/** Some rows of a destination, checked against their videos. */
export interface CheckedRows {
  /** The rows whose video is there, by id. */
  readonly rows: ReadonlyMap<string, VideoRow>;
  /** The rows of the table whose video is missing or damaged. */
  readonly lost: readonly VideoRow[];
  /** Files by key, which include the videos of `rows`. */
  readonly videos: ReadonlyMap<string, StoredFile>;
  /** Files by key, which include the recorded clips of `rows`. */
  readonly clips: ReadonlyMap<string, StoredFile>;
}

/** Options for {@linkcode takeSnapshot}. */
export interface SnapshotOptions {
  readonly store: ReadableStore;
  readonly layout: Layout;
  /** The current failures, by id. A row that has one is not also reported as missing. */
  readonly failures: ReadonlyMap<string, FailureLine>;
  /** The videos that no row refers to. */
  readonly unlisted?: readonly StoredFile[];
}

/** Some rows of a destination, as the page shows them. */
export interface Snapshot {
  readonly rollouts: readonly Rollout[];
  /** A failure for each row that has no video to serve. */
  readonly missing: readonly Failure[];
  /** The row of each rollout, by id. */
  readonly rows: ReadonlyMap<string, VideoRow>;
  /** The videos and recorded clips of the rollouts, by key. */
  readonly files: ReadonlyMap<string, StoredFile>;
}

/** Builds the rollouts to show and the list of files to serve. */
export function takeSnapshot(checked: CheckedRows, options: SnapshotOptions): Snapshot {
  const { store, layout, failures, unlisted = [] } = options;
  const rows = new Map<string, VideoRow>();
  const files = new Map<string, StoredFile>();
  const rollouts: Rollout[] = [];

  function allowIfServable(file: StoredFile | undefined): StoredFile | undefined {
    if (!file || !isServable(store, file)) return undefined;
    files.set(file.key, file);
    return file;
  }
  function addRollout(row: VideoRow, file: StoredFile | undefined, unlisted?: true): void {
    const video = allowIfServable(file);
    if (!video) return;
    rows.set(row.row_id, row);
    rollouts.push({
      id: row.row_id,
      file: video.key,
      version: video.version,
      recorded: allowIfServable(checked.clips.get(String(row.recorded_file_name)))?.key,
      emulated: typeof row.emulated === "boolean" ? row.emulated : undefined,
      unlisted,
      cells: briefCells(row),
    });
  }

  for (const row of checked.rows.values()) addRollout(row, checked.videos.get(row.file_name));
  for (const file of unlisted) {
    const stem = file.key.slice(layout.videos.length + 1, -".mp4".length);
    addRollout({ row_id: rows.has(stem) ? file.key : stem, file_name: file.key }, file, true);
  }

  const missing = [...checked.rows.values(), ...checked.lost]
    .filter(({ row_id }) => !rows.has(row_id) && !failures.has(row_id))
    .map(toMissingVideoFailure);
  return { rollouts, missing, rows, files };
}

/** Returns the page's title: a remote address in full, or the last two parts of a local path. */
export function nameOf({ uri }: ReadableStore): string {
  return uri.includes("://") ? uri : uri.split(/[/\\]/).slice(-2).join("/");
}

/** Converts a line of `failures.jsonl` to what the page shows. */
export function toFailure(
  { row_id, error, message, status, attempts, request_id }: FailureLine,
): Failure {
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
