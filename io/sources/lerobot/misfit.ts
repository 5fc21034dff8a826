// Explains why a group of joints cannot be found in a dataset.
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { usualWidth } from "./convert.ts";
import { type GroupSearch, USUAL_COLUMNS } from "./joint_column.ts";
import { jointName } from "./joint_names.ts";
import { INFO_KEY, MODALITY_KEY } from "./meta.ts";
import { ROBOT_NAMES } from "./model_fit.ts";
import { ROBOTS } from "./robots.ts";

/** Why a dataset does not fit a robot, and what to do about it. */
export interface Misfit {
  readonly problem: string;
  readonly advice: string;
}

/** The advice for a column whose names are at fault. */
export const FIX_NAMES = `Fix its "names" in ${INFO_KEY}`;
const USE_MODALITY = `Give each group its "start", "end" and "original_key" in ${MODALITY_KEY}`;
const NEEDS_ALL = "The model needs all of the robot's groups";

/** Names the cause for a group that could not be located. */
export function explainAbsence(search: GroupSearch): Misfit {
  const { meta, robot, kind, group, column } = search;
  if (column.width === 0) return explainMissingColumn(search);
  if ([...column.matches.values()].flat(2).length > 0) return explainMissingName(search);

  const groups = ROBOTS[robot][kind].map(({ name }) => name);
  const unlisted = groups.filter((name) => !meta.modality[kind]?.[name]);
  const hasUsualWidth = column.width === usualWidth(robot, kind);
  if (unlisted.length === groups.length && !hasUsualWidth) return explainWidth(search);
  const missing = hasUsualWidth ? [group.name] : unlisted;
  return {
    problem: `${MODALITY_KEY} has no ${kind} group ${describeSome(missing, groups.length)}`,
    advice: `${NEEDS_ALL}. If they were all recorded, list them in that file`,
  };
}

function explainMissingColumn({ meta, robot, kind, column }: GroupSearch): Misfit {
  const { features } = meta.info;
  const usualColumns: string[] = Object.values(USUAL_COLUMNS);
  const alike = Object.keys(features).filter((key) =>
    features[key].shape?.[0] === usualWidth(robot, kind) && !usualColumns.includes(key)
  );
  const hint = alike.length > 0 ? ` (${describeSome(alike)} has the robot's width)` : "";
  return {
    problem: `${INFO_KEY} lists no ${describe(column.key)} with a shape${hint}`,
    advice: USE_MODALITY,
  };
}

function explainMissingName({ meta, robot, kind, group, column }: GroupSearch): Misfit {
  const { key, width, names, matches } = column;
  if (names.length !== width) {
    const problem = `${describe(key)} has ${names.length} names for ${count(width, "value")}`;
    return { problem, advice: FIX_NAMES };
  }
  const joint = matches.get(group)!.findIndex(({ length }) => length === 0);
  const others = [...matches]
    .filter(([other, found]) => other !== group && found.some(({ length }) => length === 0))
    .map(([{ name }]) => name)
    .filter((name) => !meta.modality[kind]?.[name]);
  const more = others.length > 0 ? `, and joints of ${describeSome(others, 10)}` : "";
  return {
    problem: `${describe(key)} lacks "${jointName(robot, group, joint)}" of the group ` +
      `"${group.name}"${more}`,
    advice: `${NEEDS_ALL}. If one has other names or another column, list it in ${MODALITY_KEY}`,
  };
}

function explainWidth({ meta, robot, kind, column: { key, width } }: GroupSearch): Misfit {
  const expected = count(usualWidth(robot, kind), "value");
  const problem = `expected ${expected} in ${describe(key)}, received ${width}`;
  // The joints may be spread over several columns, such as `action` and `action.hands`.
  const totalWidth = Object.entries(meta.info.features)
    .reduce((sum, [name, { shape }]) => sum + (name.includes(kind) ? shape?.[0] ?? 0 : 0), 0);
  if (ROBOT_NAMES.some((each) => totalWidth >= usualWidth(each, kind))) {
    return { problem, advice: USE_MODALITY };
  }
  const advice = `It fits none of the robots that the models know: ${describeSome(ROBOT_NAMES)}. ` +
    `If other columns hold the rest of the joints, list them in ${MODALITY_KEY}`;
  return { problem, advice };
}
