/**
 * Turns LeRobot recordings into rows, makes noisy variants of rows, scores predictions against what
 * was recorded, and exports a run as a dataset to train on. Reading video needs `ffmpeg`; the rest
 * runs on Workers too.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { rolloutsToDir } from "@dream/engine/io/dir";
 * import { framesFromLeRobot } from "@dream/engine/io/lerobot";
 *
 * await using client = new Client();
 * const source = framesFromLeRobot("teleop", { robot: "gr1" });
 * const sink = rolloutsToDir("out");
 * await source.pipeThrough(client.predictMany()).pipeTo(sink);
 * ```
 *
 * The conversion and each robot's figures follow NVIDIA's DreamDojo (Apache-2.0).
 *
 * @module
 */

export {
  exportLeRobot,
  type ExportOptions,
  type ExportProgress,
  type ExportResult,
} from "./export/export_lerobot.ts";
export { augment, type AugmentOptions } from "./sources/lerobot/augment.ts";
export { actionsFromJoints, type Joints, type JointsOptions } from "./sources/lerobot/convert.ts";
export type { Robot } from "./sources/lerobot/robots.ts";
export { scoreAgainst } from "./sinks/scoring_sink.ts";
export {
  type ClipOptions,
  framesFromLeRobot,
  type LeRobotOptions,
  type LeRobotSource,
} from "./sources/lerobot/source.ts";
export type { LocationOptions } from "./store/locate.ts";
