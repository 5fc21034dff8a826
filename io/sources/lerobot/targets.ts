// Turns the model's actions back into absolute joint targets, which is what a policy is trained on.
import { decodeNpy, encodeNpy } from "../../../src/media/npy.ts";
import { stateColumns, STEPS_PER_BASE, usualWidth, valuesAt, type Window } from "./convert.ts";
import type { JointLocations } from "./joints.ts";
import { ACTION_DIM } from "./model_fit.ts";
import { valuesOf } from "./recording.ts";
import { type Robot, ROBOTS } from "./robots.ts";
import type { DatasetRow } from "./tables.ts";

/** A window whose recorded targets can be read whole. */
export interface TargetsWindow extends Window {
  /** Returns a recorded row's targets in the robot's usual layout. An unknown one is `NaN`. */
  targetsAt(row: number): number[];
}

/**
 * The column of a destination's table that holds a rollout's targets: a `.npy` file with a row for
 * each action, in the robot's usual layout. Row `i` belongs to frame `i` of the video.
 */
export const TARGETS_COLUMN = "joint_targets";

/**
 * Puts a recorded row's targets in the robot's usual layout. The joints that the model does not
 * take, such as a GR-1's legs, can be told apart only in a recording that has that layout.
 */
export function inUsualLayout(
  row: DatasetRow,
  locations: JointLocations["action"],
  robot: Robot,
): number[] {
  const groups = [...locations];
  const [[, { column: columnName }]] = groups;
  const recorded = valuesOf(row[columnName]);
  const isUsual = groups.every(([{ start }, { column, indices }]) =>
    column === columnName && indices.every((index, joint) => index === start + joint)
  );
  const width = usualWidth(robot, "action");
  if (isUsual && recorded.length === width) return recorded.map((value) => Number(value ?? NaN));

  const targets = new Array<number>(width).fill(NaN);
  for (const [{ start }, { column, indices }] of groups) {
    indices.forEach((index, joint) =>
      targets[start + joint] = Number(valuesOf(row[column])[index])
    );
  }
  return targets;
}

/**
 * Returns the `.npy` file of the targets that some actions lead to, or `undefined` if the actions
 * do not fit in the window. What the actions do not say is taken from the recording: the
 * first sample, the moves whose place holds the state, and the joints that the model cannot move.
 */
export function encodeTargets(
  window: TargetsWindow,
  actionsBytes: Uint8Array,
): Uint8Array | undefined {
  const { robot, sampleRows } = window;
  const { data: actions } = decodeNpy(actionsBytes);
  const horizon = actions.length / ACTION_DIM;
  if (!Number.isInteger(horizon) || horizon >= sampleRows.length) return undefined;

  const { firstColumn, action: groups } = ROBOTS[robot];
  const joints = groups.flatMap(({ start, ranges }) =>
    ranges.map(([min, max], joint) => ({ index: start + joint, halfRange: (max - min) / 2 }))
  );
  const stateEnd = stateColumns(robot);
  const samples = sampleRows.slice(0, horizon + 1).map((position) =>
    valuesAt(position, (row) => window.targetsAt(row))
  );
  for (let step = 0; step < horizon; step++) {
    const [base, sample] = [samples[step - step % STEPS_PER_BASE], samples[step + 1]];
    for (const [joint, { index, halfRange }] of joints.entries()) {
      const at = step * ACTION_DIM + firstColumn + joint;
      if (halfRange > 0 && at >= stateEnd) sample[index] = base[index] + actions[at] * halfRange;
    }
  }
  const data = Float32Array.from(samples.slice(1).flat());
  return encodeNpy({ data, shape: [horizon, samples[0].length] });
}
