// Converts absolute joint values to the model's actions, as NVIDIA's DreamDojo did in training.
import { checkArgument, checkOptions, is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { warn } from "../../../src/base/log.ts";
import type { NdArray } from "../../../src/media/npy.ts";
import { count, describe } from "../../../src/base/text.ts";
import { ACTION_DIM, ROBOT_RULE } from "./model_fit.ts";
import { type JointGroup, type Robot, ROBOTS } from "./robots.ts";

/** A recording: one row of absolute joint values per tick, in the robot's usual order. */
export interface Joints {
  /** The targets, as in a LeRobot dataset's `action`. */
  readonly action: ArrayLike<ArrayLike<number>>;
  /** The measured values, as in `observation.state`. Only the row at `startRow` is read. */
  readonly state: ArrayLike<ArrayLike<number>>;
}

/** Options for {@linkcode actionsFromJoints}. */
export interface JointsOptions {
  /** The robot that was recorded. */
  readonly robot: Robot;
  /** How many actions to make. Defaults to 48. */
  readonly horizon?: number;
  /** The recorded row that the window starts at. Defaults to 0. */
  readonly startRow?: number;
  /** Called if values are far outside the model's training data. Defaults to `console.warn`. */
  readonly onWarning?: (message: string) => void;
}

/** The two kinds of joint values in a recorded row. */
export type JointKind = keyof Joints;

/** The part of a recording that makes the actions of one rollout, however it is stored. */
export interface Window {
  readonly robot: Robot;
  /**
   * The recorded row of each sample. There is one more sample than there are actions. A fraction
   * stands for a moment between two rows.
   */
  readonly sampleRows: readonly number[];
  /** Returns the value of one joint of a group in a recorded row. */
  valueAt(row: number, kind: JointKind, group: JointGroup, joint: number): unknown;
}

/** Where a window starts, and how many of the robot's actions it makes. */
export type WindowBounds = Required<Omit<JointsOptions, "onWarning">>;

/** The default number of actions in a rollout. */
export const DEFAULT_HORIZON = 48;

/** An action is a move relative to a base sample. A new base is taken after this many steps. */
export const STEPS_PER_BASE = 4;

const ACTION = "convert the joints";
const MAX_STATE_COLUMNS = 29;
/** Scaled training values lie between -1 and 1, so this is half their range past either end. */
const WARNING_DISTANCE = 2;

/** How many values at the start of row 0 hold the robot's state rather than an action. */
export function stateColumns(robot: Robot): number {
  return Math.min(MAX_STATE_COLUMNS, ROBOTS[robot].state.flatMap(({ ranges }) => ranges).length);
}

/** How many values a recorded row has when its groups are in their usual places. */
export function usualWidth(robot: Robot, kind: JointKind): number {
  return Math.max(...ROBOTS[robot][kind].map(({ start, ranges }) => start + ranges.length));
}

/** Returns the rows of a window's samples, in a recording at the frame rate of training. */
export function stridedRows({ robot, horizon, startRow }: WindowBounds): number[] {
  return Array.from({ length: horizon + 1 }, (_, step) => startRow + step * ROBOTS[robot].stride);
}

/** Throws unless a recording of this length, at the frame rate of training, holds the window. */
export function checkLength({ robot, horizon, startRow }: WindowBounds, length: number): void {
  const needed = startRow + (horizon + 1) * ROBOTS[robot].stride + 1;
  if (length >= needed) return;
  throw new InputValidationError(
    `Cannot ${ACTION}: expected at least ${count(needed, "row")} for ${count(horizon, "action")}` +
      `, received ${length}. Use a shorter horizon, or leave this episode out`,
  );
}

/** Returns the values of a row. At a fraction, they are interpolated between two rows. */
export function valuesAt(position: number, valuesOfRow: (row: number) => number[]): number[] {
  const row = Math.floor(position);
  const before = valuesOfRow(row);
  if (row === position) return before;
  const after = valuesOfRow(row + 1);
  return before.map((value, column) => value + (position - row) * (after[column] - value));
}

/** Converts a window. If values are far outside the training range, it warns of the farthest. */
export function convertWindow(
  window: Window,
  onWarning: (message: string) => void,
): NdArray<Float32Array> {
  const { robot, sampleRows } = window;
  const { firstColumn } = ROBOTS[robot];
  const horizon = sampleRows.length - 1;
  let farthest = { distance: WARNING_DISTANCE, warning: "" };

  function normalise(row: number, kind: JointKind): number[] {
    return ROBOTS[robot][kind].flatMap((group) =>
      group.ranges.map(([min, max], joint) => {
        const value = window.valueAt(row, kind, group, joint);
        const where = (): string => `joint ${joint} of the ${kind} "${group.name}" in row ${row}`;
        if (typeof value !== "number" || !Number.isFinite(value)) {
          throw new InputValidationError(
            `Cannot ${ACTION}: expected a finite number for ${where()}, received ` +
              `${describe(value)}. Fix it, or leave this episode out`,
          );
        }
        const scaled = min === max ? 0 : 2 * (value - min) / (max - min) - 1;
        if (Math.abs(scaled) > farthest.distance) {
          const warning = `The model was trained on ${min} to ${max} for ${where()}, which is ` +
            `${Number(value.toPrecision(4))}. Its video may mean little: check the units and ` +
            "the order of the joints";
          farthest = { distance: Math.abs(scaled), warning };
        }
        return scaled;
      })
    );
  }

  const samples = sampleRows.map((position) =>
    valuesAt(position, (row) => normalise(row, "action"))
  );
  const data = new Float32Array(horizon * ACTION_DIM);
  for (let step = 0; step < horizon; step++) {
    const base = samples[step - step % STEPS_PER_BASE];
    const moves = samples[step + 1].map((value, column) => value - base[column]);
    data.set(moves, step * ACTION_DIM + firstColumn);
  }
  // The state starts at column 0 for every robot, because the model was trained that way.
  data.set(normalise(sampleRows[0], "state").slice(0, stateColumns(robot)));
  if (farthest.warning) onWarning(farthest.warning);
  return { data, shape: [horizon, ACTION_DIM] };
}

/**
 * Converts recorded joint values to the model's actions, of shape `(horizon, 384)`. A second must
 * have 20 rows for GR-1 and G1, and 30 for YAM and AgiBot. The start frame that goes with the
 * actions is the picture one step after `startRow`, which is 2 rows or 4 rows.
 *
 * ```ts
 * import { actionsFromJoints } from "@dream/engine/io/lerobot";
 *
 * const still = Array.from({ length: 99 }, () => new Float32Array(44));
 * const actions = actionsFromJoints({ action: still, state: still }, { robot: "gr1" });
 * ```
 */
export function actionsFromJoints(joints: Joints, options: JointsOptions): NdArray<Float32Array> {
  checkArgument(ACTION, "joints", joints, is.object);
  checkOptions(ACTION, options, {
    robot: ROBOT_RULE,
    horizon: is.positiveInteger,
    startRow: is.count,
    onWarning: is.callable,
  });
  const { robot, horizon = DEFAULT_HORIZON, startRow = 0, onWarning = warn } = options;
  for (const kind of ["action", "state"] as const) {
    checkArgument(ACTION, kind, joints[kind], {
      expected: "an array of rows",
      accepts: (rows) => is.object.accepts(rows) && is.count.accepts(Object(rows).length),
    });
  }
  const bounds = { robot, horizon, startRow };
  checkLength(bounds, joints.action.length);

  const widths = { action: usualWidth(robot, "action"), state: usualWidth(robot, "state") };
  function valueAt(row: number, kind: JointKind, group: JointGroup, joint: number): unknown {
    const values = joints[kind][row];
    if (values?.length === widths[kind]) return values[group.start + joint];
    throw new InputValidationError(
      `Cannot ${ACTION}: expected ${count(widths[kind], "value")} in row ${row} of "${kind}" ` +
        `for ${describe(robot)}, received ${values?.length ?? describe(values)}. Check the robot`,
    );
  }
  return convertWindow({ robot, sampleRows: stridedRows(bounds), valueAt }, onWarning);
}
