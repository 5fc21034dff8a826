// Reads the rows of one episode.
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe } from "../../../src/base/text.ts";
import type { DataFiles } from "./data_files.ts";
import type { Episode } from "./episodes.ts";
import type { GroupLocation } from "./group_location.ts";
import { USUAL_COLUMNS } from "./joint_column.ts";
import { type JointLocations, listLocations } from "./joints.ts";
import { INFO_KEY } from "./meta.ts";
import type { DatasetRow } from "./tables.ts";
import { type FrameRates, measureRate, type Timeline } from "./timing.ts";

/** An episode's rows and their times. */
export interface Recording extends Timeline {
  readonly rows: readonly DatasetRow[];
  /** The columns of joints that hold only zeros. Some tools write those as placeholders. */
  readonly zeroColumns: readonly string[];
}

/** Returns a cell as a list. LeRobot stores a feature of one value as a number, not as a list. */
export function valuesOf(cell: unknown): readonly unknown[] {
  return Array.isArray(cell) ? cell : [cell];
}

/** Reads the timestamps. If all are 0, the rows are the video's frames, as DreamDojo takes them. */
export function timelineOf(
  { dataKey }: Episode,
  rows: readonly DatasetRow[],
  { videoFps, declaredFps }: FrameRates,
): Timeline {
  const stored = rows.map(({ timestamp }) => Number(valuesOf(timestamp)[0] ?? NaN));
  const times = stored.every((time) => time === 0)
    ? stored.map((_, row) => row / videoFps)
    : stored;
  return { key: dataKey, times, fps: measureRate(times, declaredFps) };
}

/** Reads an episode. Throws if its rows lack a column, or are not as wide as the dataset says. */
export async function readRecording(
  dataset: FrameRates & { readonly data: DataFiles; readonly joints: JointLocations },
  episode: Episode,
  signal?: AbortSignal,
): Promise<Recording> {
  const locations = listLocations(dataset.joints);
  const needed = [...new Set(locations.map(({ column }) => column)), "timestamp"];
  const rows = await dataset.data.readRows(episode, [...needed, "task_index"], signal);
  const fault = rows[0] && findFault(rows[0], needed, locations);
  if (fault) throw new InputValidationError(`Cannot read ${describe(episode.dataKey)}: ${fault}`);

  const zeroColumns = Object.values(USUAL_COLUMNS)
    .filter((column) => rows.every((row) => valuesOf(row[column]).every((value) => value === 0)));
  return { ...timelineOf(episode, rows, dataset), rows, zeroColumns };
}

function findFault(
  row: DatasetRow,
  needed: string[],
  locations: GroupLocation[],
): string | undefined {
  const absent = needed.find((column) => !(column in row));
  if (absent) return `it has no column ${describe(absent)}. Add it, or leave this episode out`;
  for (const { column, width } of locations) {
    const { length } = valuesOf(row[column]);
    if (!width || length === width) continue;
    return `expected ${count(width, "value")} in ${describe(column)}, as ${INFO_KEY} says, ` +
      `received ${length}. Fix that file, or leave this episode out`;
  }
}
