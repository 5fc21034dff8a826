// Locates one group of joints: by their names, by `modality.json`, or in their usual places.
import { count, describe } from "../../../src/base/text.ts";
import { usualWidth } from "./convert.ts";
import {
  columnOf,
  describeColumn,
  type GroupSearch,
  isReordered,
  type Matches,
  USUAL_COLUMNS,
} from "./joint_column.ts";
import { isUnused } from "./joint_names.ts";
import { INFO_KEY, MODALITY_KEY, type Slice } from "./meta.ts";
import { explainAbsence, FIX_NAMES, type Misfit } from "./misfit.ts";
import { type JointGroup, ROBOTS } from "./robots.ts";

/** Where a group of joints is. */
export interface GroupLocation {
  readonly column: string;
  /** The index in the column of each joint. */
  readonly indices: readonly number[];
  /** The number of values that a row must have, if the indices depend on that. */
  readonly width?: number;
  /** What had to be assumed, for the user to check. */
  readonly warning?: string;
}

/** Returns the location of a group, or the reason why it has none. */
export function locateGroup(search: GroupSearch): GroupLocation | Misfit {
  if (search.column.width === 0) return explainAbsence(search);
  const slice = search.meta.modality[search.kind]?.[search.group.name];
  return slice ? locateInSlice(search, slice) : locateInColumn(search);
}

/** Locates a group that `modality.json` lists. Names may put its joints in another order. */
function locateInSlice(search: GroupSearch, slice: Slice): GroupLocation | Misfit {
  const { kind, group, column } = search;
  const { start, end, absolute } = slice;
  if (absolute === false) {
    const problem = `the ${kind} "${group.name}" has "absolute": false in ${MODALITY_KEY}`;
    return { problem, advice: "The conversion needs absolute joint values: export those" };
  }
  if (end - start !== group.ranges.length || end > column.width) {
    const problem = `expected ${count(group.ranges.length, "value")} for "${group.name}", ` +
      `received ${start} to ${end} of the ${column.width} in ${describe(column.key)}`;
    return { problem, advice: `Check ${MODALITY_KEY}` };
  }
  const disagreement = {
    problem: `${MODALITY_KEY} and the names of ${describe(column.key)} disagree on where ` +
      `"${group.name}" is`,
    advice: `Fix that file, or the "names" in ${INFO_KEY}`,
  };
  const places = indicesFrom(start, group);
  const anywhere = column.matches.get(group)!;
  const inside = anywhere.map((indices) => indices.filter((index) => places.includes(index)));
  if (anywhere.some(({ length }, joint) => length && !inside[joint].length)) return disagreement;
  return byName(search, inside) ?? byPlace(search, inside, places) ?? disagreement;
}

/** Locates a group that `modality.json` does not list. */
function locateInColumn(search: GroupSearch): GroupLocation | Misfit {
  const { group, column } = search;
  const found = column.matches.get(group)!;
  const named = byName(search, found);
  if (named) return { ...named, width: column.width };
  const placed = hasUsualPlace(search) && byPlace(search, found, indicesFrom(group.start, group));
  if (!placed) return explainAbsence(search);
  return { warning: doubtOfUsualPlace(search), ...placed, width: column.width };
}

/** Locates a group whose joints all have names. */
function byName({ column }: GroupSearch, found: Matches): GroupLocation | Misfit | undefined {
  const { key, names, width } = column;
  const repeated = found.find(({ length }) => length > 1);
  if (repeated) {
    const problem = `${describe(key)} has the name ${describe(names[repeated[0]])} twice`;
    return { problem, advice: FIX_NAMES };
  }
  const isComplete = names.length === width && found.every(({ length }) => length === 1);
  return isComplete ? { column: key, indices: found.flat() } : undefined;
}

/** Locates a group by position, unless a known name contradicts that. */
function byPlace(search: GroupSearch, found: Matches, places: number[]): GroupLocation | undefined {
  const { key, names, known } = search.column;
  const agrees = (place: number, joint: number): boolean =>
    found[joint].length > 0 ? found[joint][0] === place : !known.has(place);
  if (!places.every(agrees)) return undefined;
  if (names.length === 0) return { column: key, indices: places };
  const warning = `The names of ${describe(key)} do not identify every joint, so joints are ` +
    "taken by position. Check that they are in the order that the model knows";
  return { column: key, indices: places, warning };
}

/** Whether the width, the names and `modality.json` all allow a group to be in its usual place. */
function hasUsualPlace(search: GroupSearch): boolean {
  const { robot, kind, column } = search;
  if (column.width !== usualWidth(robot, kind) || isReordered(column)) return false;
  const groups = new Map(ROBOTS[robot][kind].map((group) => [group.name, group]));
  const isTaken = slicesOverUsualPlace(search)
    .some(([name, { absolute }]) =>
      absolute === false || isUnused(robot, name) || groups.has(name)
    );
  const hasMovedGroups = slicesOfColumn(search)
    .some(([name, { start }]) => groups.has(name) && groups.get(name)!.start !== start);
  return !isTaken && !(hasMovedGroups && listsMostGroups(search));
}

/** Returns a warning if something suggests that a group is not in its usual place. */
function doubtOfUsualPlace(search: GroupSearch): string | undefined {
  const { meta, robot, kind, group, column } = search;
  if (slicesOverUsualPlace(search).length > 0 || listsMostGroups(search)) {
    return `${MODALITY_KEY} has no ${kind} group "${group.name}", so it is taken by position`;
  }
  const other = kind === "action" ? "state" : "action";
  if (!isReordered(describeColumn(meta, USUAL_COLUMNS[other], { robot, kind: other }))) return;
  return `${describe(column.key)} has no joint names, so its joints are taken by position, ` +
    `although those of "${USUAL_COLUMNS[other]}" are in another order. ${FIX_NAMES}`;
}

/** Whether `modality.json` describes the whole robot, and not just the groups that were moved. */
function listsMostGroups({ meta, robot, kind }: GroupSearch): boolean {
  const groups = ROBOTS[robot][kind];
  return groups.filter(({ name }) => meta.modality[kind]?.[name]).length > groups.length / 2;
}

function slicesOfColumn({ meta, kind, column }: GroupSearch): [name: string, Slice][] {
  return Object.entries(meta.modality[kind] ?? {})
    .filter(([name]) => columnOf(meta, kind, name) === column.key);
}

function slicesOverUsualPlace(search: GroupSearch): [name: string, Slice][] {
  const { start, ranges } = search.group;
  return slicesOfColumn(search)
    .filter(([, slice]) => slice.start < start + ranges.length && slice.end > start);
}

function indicesFrom(start: number, group: JointGroup): number[] {
  return group.ranges.map((_, joint) => start + joint);
}
