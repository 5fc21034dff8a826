// Goes through a run before anything is written, so that one that cannot be exported is refused.
import { InputValidationError } from "../../src/base/errors.ts";
import { count, describe, describeSome } from "../../src/base/text.ts";
import type { Robot } from "../sources/lerobot/robots.ts";
import { TARGETS_COLUMN } from "../sources/lerobot/targets.ts";
import { type RolloutRow, toRolloutRow } from "./rollout_row.ts";
import type { ReadPages } from "./saved_run.ts";

/** What all the rollouts of a run have in common. */
export interface Survey {
  readonly rollouts: number;
  readonly robot: Robot;
  readonly camera: string;
}

/** Options for {@linkcode surveyRun}. */
export interface SurveyOptions {
  /** The address of the destination. */
  readonly uri: string;
  /** Whether the user has named the recording, from which missing targets can be made. */
  readonly hasRecording: boolean;
  readonly onWarning: (message: string) => void;
}

/** Counts the rollouts of a run. Throws unless they can all be episodes of one dataset. */
export async function surveyRun(readPages: ReadPages, options: SurveyOptions): Promise<Survey> {
  const { uri, hasRecording, onWarning } = options;
  const refuse = (problem: string): Error =>
    new InputValidationError(`Cannot export ${describe(uri)}: ${problem}`);
  let first: RolloutRow | undefined;
  let rollouts = 0;
  for await (const { rows, lostIds } of readPages()) {
    if (lostIds.length > 0) {
      onWarning(
        `Left out ${count(lostIds.length, "row")} whose videos are missing or cut short: ` +
          describeSome(lostIds),
      );
    }
    for (const saved of rows) {
      const row = toRolloutRow(saved);
      if (!row) throw refuse(notRecorded(saved.row_id));
      if (!row[TARGETS_COLUMN] && !hasRecording) throw refuse(lacksTargets(row));
      first ??= { ...row, [TARGETS_COLUMN]: null };
      if (row.robot !== first.robot || row.camera !== first.camera) throw refuse(mixes(first, row));
      rollouts++;
    }
  }
  if (first) return { rollouts, robot: first.robot, camera: first.camera };
  throw refuse(
    'expected the saved rows of a run, found none. Name the DEST of a "dream run", with the same ' +
      "--metadata-filename if it had one",
  );
}

function notRecorded(rowId: string): string {
  return `the row ${describe(rowId)} does not name a window of a LeRobot recording in "robot", ` +
    '"camera", "episode_index" and "start_row". The model\'s actions are only moves, so its ' +
    "absolute joints are not known. Export a run that was made from a LeRobot dataset";
}

function lacksTargets({ row_id, dataset }: RolloutRow): string {
  const hint = dataset ? `. The row was read from ${describe(dataset)}` : "";
  return `the row ${describe(row_id)} has no "${TARGETS_COLUMN}", as when version 0.1.0 saved ` +
    `it or a stage rebuilt it. Name its LeRobot dataset with recording (--recording) to work them out${hint}`;
}

function mixes(...rows: readonly RolloutRow[]): string {
  const [one, other] = rows.map(({ row_id, robot, camera }) =>
    `${describe(row_id)} of ${describe(robot)} and ${describe(camera)}`
  );
  return `expected rows of one robot and one camera, found ${one}, and ${other}. Give each its ` +
    "own destination";
}
