// Finds all of a robot's joints in a dataset, or says why the dataset does not fit the robot.
import { describe } from "../../../src/base/text.ts";
import type { JointKind } from "./convert.ts";
import { type GroupLocation, locateGroup } from "./group_location.ts";
import { columnOf, describeColumn } from "./joint_column.ts";
import { datasetError, type DatasetMeta } from "./meta.ts";
import type { Misfit } from "./misfit.ts";
import { ROBOT_NAMES } from "./model_fit.ts";
import { type JointGroup, type Robot, ROBOTS } from "./robots.ts";

type GroupLocations = ReadonlyMap<JointGroup, GroupLocation>;

/** The location of each of a robot's groups of joints, among the actions and among the states. */
export type JointLocations = Readonly<Record<JointKind, GroupLocations>>;

/** Lists the locations in the model's order, the actions first. */
export function listLocations({ action, state }: JointLocations): GroupLocation[] {
  return [...action.values(), ...state.values()];
}

/** Finds each of the robot's groups of joints. Throws if one is missing or in doubt. */
export function findJoints(meta: DatasetMeta, robot: Robot): JointLocations {
  const found = locateJoints(meta, robot);
  const refuse = (problem: string, advice: string): Error =>
    datasetError(meta.store, `for ${describe(robot)}, ${problem}. ${advice}`);
  const fitting = !isCertain(found) &&
    ROBOT_NAMES.find((other) => isCertain(locateJoints(meta, other)));
  if (fitting) {
    const problem = "problem" in found ? found.problem : "its joints have another robot's names";
    throw refuse(problem, `It fits "${fitting}": set robot (--robot) to that`);
  }
  if ("problem" in found) throw refuse(found.problem, found.advice);
  return found;
}

/** Whether every joint was found, and nothing had to be assumed. */
function isCertain(found: JointLocations | Misfit): boolean {
  return !("problem" in found) && listLocations(found).every(({ warning }) => !warning);
}

function locateJoints(meta: DatasetMeta, robot: Robot): JointLocations | Misfit {
  const action = locateGroups(meta, robot, "action");
  if ("problem" in action) return action;
  const state = locateGroups(meta, robot, "state");
  return "problem" in state ? state : { action, state };
}

function locateGroups(meta: DatasetMeta, robot: Robot, kind: JointKind): GroupLocations | Misfit {
  const locations = new Map<JointGroup, GroupLocation>();
  const misfits: Misfit[] = [];
  for (const group of ROBOTS[robot][kind]) {
    const column = describeColumn(meta, columnOf(meta, kind, group.name), { robot, kind });
    const location = locateGroup({ meta, robot, kind, group, column });
    if (!("problem" in location)) locations.set(group, location);
    // A wrong entry in `modality.json` can hide the place of another group, so it is told first.
    else if (meta.modality[kind]?.[group.name]) return location;
    else misfits.push(location);
  }
  return misfits[0] ?? locations;
}
