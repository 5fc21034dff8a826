// Finds the moments of a recording that are the model's steps.
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe } from "../../../src/base/text.ts";
import { checkLength, stridedRows, type WindowBounds } from "./convert.ts";
import { type Robot, ROBOTS } from "./robots.ts";

/** The frame rates that `meta/info.json` declares. */
export interface FrameRates {
  /** The number of rows in a second. */
  readonly declaredFps: number;
  /** The frame rate of the camera's files. */
  readonly videoFps: number;
}

/** When an episode's rows were recorded. */
export interface Timeline {
  /** The data file, for messages. */
  readonly key: string;
  /** The time of each row, in seconds of the episode's video. */
  readonly times: readonly number[];
  /** The number of rows in a second. */
  readonly fps: number;
}

/** The moments of a window: in the rows for its actions, and in the video for its frames. */
export interface Sampling {
  /** The row of each sample. A fraction stands for a moment between two rows. */
  readonly sampleRows: readonly number[];
  /** The time of the start frame, which is one step after the first sample. */
  readonly startS: number;
  readonly stepS: number;
}

/** A rate this close to that of training counts as the same. YAM's own data averages 28.9 fps. */
const SAME_RATE = 0.04;
/** Timestamps overrule the declared rate if they differ from it by more than this share. */
const RATE_TOLERANCE = 0.15;
/** A row this close to a step is taken as it is. Timestamps are often rounded. */
const SAME_TIME_S = 0.001;
/** The joints are not interpolated over a longer gap than this. */
const MAX_GAP_S = 0.5;

/** The number of the model's steps in a second. */
export function stepsPerSecond(robot: Robot): number {
  return ROBOTS[robot].fps / ROBOTS[robot].stride;
}

/** Whether the model was trained on recordings at this rate. Those are not resampled. */
export function isTrainingRate(robot: Robot, fps: number): boolean {
  return Math.abs(fps / ROBOTS[robot].fps - 1) <= SAME_RATE;
}

/** Returns the declared rate, unless the times show another. Jitter and dropped rows do not. */
export function measureRate(times: readonly number[], declaredFps: number): number {
  const gaps = times.slice(1).map((time, row) => time - times[row]).filter(Number.isFinite);
  const mean = gaps.reduce((sum, gap) => sum + gap, 0) / gaps.length;
  const median = gaps.sort((a, b) => a - b)[gaps.length >> 1];
  const agrees = (gap: number): boolean => Math.abs(gap * declaredFps - 1) <= RATE_TOLERANCE;
  if (!(mean > 0) || agrees(mean) || agrees(median)) return declaredFps;
  return Number((1 / mean).toPrecision(4));
}

/** How many rows a window covers in a recording at this rate. */
export function rowsSpanned(
  { robot, horizon }: Omit<WindowBounds, "startRow">,
  fps: number,
): number {
  const stride = isTrainingRate(robot, fps) ? ROBOTS[robot].stride : fps / stepsPerSecond(robot);
  // The subtraction keeps a rounding error from adding a row.
  return Math.ceil((horizon + 1) * stride - 1e-6) + 1;
}

/** Finds a window's samples: by stride at the rate of training, and otherwise by time. */
export function sampleWindow(timeline: Timeline, bounds: WindowBounds): Sampling {
  return (isTrainingRate(bounds.robot, timeline.fps) ? byStride : byTime)(timeline, bounds);
}

function byStride({ key, times }: Timeline, bounds: WindowBounds): Sampling {
  checkLength(bounds, times.length);
  const { robot, horizon } = bounds;
  const sampleRows = stridedRows(bounds);
  const [startS, endS] = [times[sampleRows[1]], times[sampleRows[horizon] + ROBOTS[robot].stride]];
  if (!(Number.isFinite(endS - startS) && endS > startS)) throw notRisingError(key, startS, endS);
  return { sampleRows, startS, stepS: (endS - startS) / horizon };
}

function byTime(timeline: Timeline, { robot, horizon, startRow }: WindowBounds): Sampling {
  const { key, times, fps } = timeline;
  const stepS = 1 / stepsPerSecond(robot);
  const neededS = (horizon + 1) * stepS;
  const recordedS = startRow < times.length ? times[times.length - 1] - times[startRow] : 0;
  // The last step needs only a frame, so the nearest row may lie a little before it.
  if (recordedS < neededS - Math.min(0.5 / fps, stepS)) {
    throw timingError(
      key,
      `expected at least ${seconds(neededS)} for ${count(horizon, "action")}, received ` +
        `${seconds(recordedS)} from row ${startRow}. Use a shorter horizon`,
    );
  }

  let row = startRow;
  const sampleRows = Array.from({ length: horizon + 1 }, (_, step) => {
    const time = times[startRow] + step * stepS;
    while (!(times[row] >= time - SAME_TIME_S)) checkGap(timeline, ++row);
    if (times[row] <= time + SAME_TIME_S) return row;
    return row - (times[row] - time) / (times[row] - times[row - 1]);
  });
  return { sampleRows, startS: times[startRow] + stepS, stepS };
}

/** Throws unless a row comes soon after the one before it. */
function checkGap({ key, times }: Timeline, row: number): void {
  const gap = times[row] - times[row - 1];
  if (!(gap >= 0)) throw notRisingError(key, times[row - 1], times[row]);
  if (gap <= MAX_GAP_S + SAME_TIME_S) return;
  throw timingError(
    key,
    `expected at most ${seconds(MAX_GAP_S)} from row to row, received ${seconds(gap)} between ` +
      `rows ${row - 1} and ${row}. Check that "timestamp" is in seconds`,
  );
}

function seconds(time: number): string {
  return `${Number(time.toFixed(2))} s`;
}

function notRisingError(key: string, earlier: number, later: number): InputValidationError {
  const problem = `expected a rising "timestamp", received ${earlier} and then ${later}`;
  return timingError(key, `${problem}. Fix it`);
}

function timingError(key: string, problem: string): InputValidationError {
  return new InputValidationError(
    `Cannot read ${describe(key)}: ${problem}, or leave this episode out`,
  );
}
