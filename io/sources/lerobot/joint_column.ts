// Describes a column of joint values: its width, and which of a robot's joints its names stand for.
import type { JointKind } from "./convert.ts";
import { flattenNames, isUnused, matchNames, onlyCount } from "./joint_names.ts";
import type { DatasetMeta } from "./meta.ts";
import { type JointGroup, type Robot, ROBOTS } from "./robots.ts";

/** For each joint of a group, the indices of the names that stand for it. */
export type Matches = readonly (readonly number[])[];

/** What `meta/info.json` says of a column of joint values. */
export interface JointColumn {
  readonly key: string;
  /** The number of values in a row, or 0 if there is no such column. */
  readonly width: number;
  /** The names of the values. It is empty if they only count the values or label the column. */
  readonly names: readonly string[];
  readonly matches: ReadonlyMap<JointGroup, Matches>;
  /** The indices of the names that are known, whether or not the model uses their joints. */
  readonly known: ReadonlySet<number>;
}

/** One group of joints to locate, and the column that should hold it. */
export interface GroupSearch {
  readonly meta: DatasetMeta;
  readonly robot: Robot;
  readonly kind: JointKind;
  readonly group: JointGroup;
  readonly column: JointColumn;
}

/** The columns that hold the joints, unless `modality.json` names others. */
export const USUAL_COLUMNS = { action: "action", state: "observation.state" } as const;

/** Returns the name of the column that holds a group. */
export function columnOf(meta: DatasetMeta, kind: JointKind, groupName: string): string {
  const key = meta.modality[kind]?.[groupName]?.original_key;
  // DreamDojo takes a key of `null` to mean the column that has the group's own name.
  return key ?? (key === null && meta.info.features[groupName] ? groupName : USUAL_COLUMNS[kind]);
}

/** Describes a column, and finds the robot's joints among its names. */
export function describeColumn(
  { info }: DatasetMeta,
  key: string,
  { robot, kind }: Pick<GroupSearch, "robot" | "kind">,
): JointColumn {
  const feature = info.features[key];
  const listed = flattenNames(feature?.names);
  const names = listed.length <= 1 || onlyCount(listed) ? [] : listed;
  const matches = new Map(
    ROBOTS[robot][kind].map((group) => [group, matchNames(robot, group, names)]),
  );
  const unused = [...names.keys()].filter((index) => isUnused(robot, names[index]));
  const known = new Set([...[...matches.values()].flat(2), ...unused]);
  return { key, width: feature?.shape?.[0] ?? 0, names, matches, known };
}

/** Whether the names put some joint of the robot elsewhere than in its usual place. */
export function isReordered({ matches }: JointColumn): boolean {
  return [...matches].some(([group, found]) =>
    found.some((indices, joint) => indices.some((index) => index !== group.start + joint))
  );
}
