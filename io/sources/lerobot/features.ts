// Finds a robot's joints and its camera among a dataset's features.
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { type JointKind, usualWidth } from "./convert.ts";
import { datasetError, type DatasetMeta } from "./meta.ts";
import { ROBOT_NAMES } from "./model_fit.ts";
import { type JointGroup, type Robot, ROBOTS } from "./robots.ts";

/** The column that holds a group of joints, and the index in it of the group's first joint. */
export interface GroupLocation {
  readonly column: string;
  readonly start: number;
}

/** The location of each of a robot's groups of joints. */
export type JointLocations = ReadonlyMap<JointGroup, GroupLocation>;

const USUAL_COLUMNS = { action: "action", state: "observation.state" } as const;

/** Returns the location of each group, or the reason why the dataset does not fit the robot. */
function locateGroups({ info, modality }: DatasetMeta, robot: Robot): JointLocations | string {
  const locations = new Map<JointGroup, GroupLocation>();
  for (const kind of Object.keys(USUAL_COLUMNS) as JointKind[]) {
    for (const group of ROBOTS[robot][kind]) {
      const slice = modality[kind]?.[group.name];
      const column = slice?.original_key ?? USUAL_COLUMNS[kind];
      const width = info.features[column]?.shape?.[0] ?? 0;
      // If `modality.json` does not name the joints, only the exact width identifies the robot.
      if (!slice && width !== usualWidth(robot, kind)) {
        const expected = count(usualWidth(robot, kind), "value");
        return `expected ${expected} in ${describe(column)}, received ${width}`;
      }
      if (slice && (slice.end - slice.start !== group.ranges.length || slice.end > width)) {
        return `expected ${count(group.ranges.length, "value")} for "${group.name}", received ` +
          `${slice.start} to ${slice.end} of the ${width} in ${describe(column)}`;
      }
      locations.set(group, { column, start: slice?.start ?? group.start });
    }
  }
  return locations;
}

/** Finds each of the robot's groups of joints. Throws if the dataset is another robot's. */
export function findJoints(meta: DatasetMeta, robot: Robot): JointLocations {
  const locations = locateGroups(meta, robot);
  if (typeof locations !== "string") return locations;
  const fitting = ROBOT_NAMES.find((other) => typeof locateGroups(meta, other) !== "string");
  const advice = fitting
    ? `It fits ${describe(fitting)}: set robot (--robot) to that`
    : `It fits none of the robots that the models know: ${describeSome(ROBOT_NAMES)}`;
  throw datasetError(meta.store, `for ${describe(robot)}, ${locations}. ${advice}`);
}

/** Finds a camera's feature, by its whole name or by what follows `observation.images.`. */
export function findCamera({ store, info, modality }: DatasetMeta, name: string): string {
  const cameras = Object.keys(info.features)
    .filter((key) => info.video_path && info.features[key]?.dtype === "video");
  const short = name.replace(/^observation\.images\./, "");
  const found = [name, `observation.images.${short}`, modality.video?.[short]?.original_key]
    .find((key) => key && cameras.includes(key));
  if (found) return found;
  const advice = cameras.length > 0
    ? `Set camera (--camera) to one of ${describeSome(cameras, 10)}`
    : "It has no videos: convert its images to video with LeRobot";
  throw datasetError(store, `it has no video from the camera ${describe(name)}. ${advice}`);
}
