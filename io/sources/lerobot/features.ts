// Finds a robot's joints and its camera among a dataset's features.
import { count, describe, describeSome } from "../../../src/base/text.ts";
import type { ReadableStore } from "../../store/store.ts";
import { type Part, usualWidth } from "./convert.ts";
import { datasetError, type Info, type Modality } from "./meta.ts";
import { ROBOT_NAMES } from "./model_fit.ts";
import { type Group, type Robot, ROBOTS } from "./robots.ts";

/** A dataset, as its own files describe it. */
export interface Description {
  readonly store: ReadableStore;
  readonly info: Info;
  readonly modality: Modality;
}

/** Where a group of joints starts. */
export interface Place {
  readonly column: string;
  readonly start: number;
}

const USUAL_COLUMNS = { action: "action", state: "observation.state" } as const;

/** The place of each of the robot's groups, or why the dataset is not that robot's. */
function tryRobot({ info, modality }: Description, robot: Robot): Map<Group, Place> | string {
  const places = new Map<Group, Place>();
  for (const part of Object.keys(USUAL_COLUMNS) as Part[]) {
    for (const group of ROBOTS[robot][part]) {
      const slice = modality[part]?.[group.name];
      const column = slice?.original_key ?? USUAL_COLUMNS[part];
      const width = info.features[column]?.shape?.[0] ?? 0;
      // With nothing to name the joints, only the exact width tells one robot from another.
      if (!slice && width !== usualWidth(robot, part)) {
        const expected = count(usualWidth(robot, part), "value");
        return `expected ${expected} in ${describe(column)}, received ${width}`;
      }
      if (slice && (slice.end - slice.start !== group.ranges.length || slice.end > width)) {
        return `expected ${count(group.ranges.length, "value")} for "${group.name}", received ` +
          `${slice.start} to ${slice.end} of the ${width} in ${describe(column)}`;
      }
      places.set(group, { column, start: slice?.start ?? group.start });
    }
  }
  return places;
}

/** Finds each of the robot's groups of joints. Throws if the dataset is another robot's. */
export function findJoints(description: Description, robot: Robot): ReadonlyMap<Group, Place> {
  const places = tryRobot(description, robot);
  if (typeof places !== "string") return places;
  const fitting = ROBOT_NAMES.find((other) => typeof tryRobot(description, other) !== "string");
  const cure = fitting
    ? `It fits ${describe(fitting)}: set robot (--robot) to that`
    : `It fits none of the robots that the models know: ${describeSome(ROBOT_NAMES)}`;
  throw datasetError(description.store, `for ${describe(robot)}, ${places}. ${cure}`);
}

/** Finds a camera's feature, by its whole name or by what follows `observation.images.`. */
export function findCamera({ store, info, modality }: Description, name: string): string {
  const cameras = Object.keys(info.features)
    .filter((key) => info.video_path && info.features[key]?.dtype === "video");
  const short = name.replace(/^observation\.images\./, "");
  const found = [name, `observation.images.${short}`, modality.video?.[short]?.original_key]
    .find((key) => key && cameras.includes(key));
  if (found) return found;
  const cure = cameras.length > 0
    ? `Set camera (--camera) to one of ${describeSome(cameras, 10)}`
    : "It has no videos: convert its images to video with LeRobot";
  throw datasetError(store, `it has no video from the camera ${describe(name)}. ${cure}`);
}
