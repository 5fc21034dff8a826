// What the export reads from a row of a destination's table.
import * as z from "zod/mini";
import { fromBase64 } from "../../src/base/bytes.ts";
import type { VideoRow } from "../output/video_row.ts";
import { ROBOT_NAMES } from "../sources/lerobot/model_fit.ts";
import { TARGETS_COLUMN } from "../sources/lerobot/targets.ts";
import { isContained } from "../store/store.ts";

const number = z.pipe(z.union([z.number(), z.bigint()]), z.transform(Number));
// A column that holds several types has its bytes as base64.
const bytes = z.union([z.instanceof(Uint8Array), z.pipe(z.base64(), z.transform(fromBase64))]);

function orNull<T>(schema: z.ZodMiniType<T>): z.ZodMiniType<T | null> {
  return z.catch(z.nullable(schema), null);
}

const rolloutSchema = z.object({
  row_id: z.string(),
  file_name: z.string(),
  robot: z.enum(ROBOT_NAMES),
  // The camera becomes the name of a folder.
  camera: z.string().check(z.refine(isContained)),
  episode_index: number,
  start_row: number,
  dataset: orNull(z.string()),
  task: orNull(z.string()),
  [TARGETS_COLUMN]: orNull<Uint8Array>(bytes),
  variant: orNull(number),
  noise: orNull(number),
  noise_seed: orNull(number),
  spec: orNull(z.string()),
  seed: orNull(number),
  num_steps: orNull(number),
  guidance: orNull(number),
  request_id: orNull(z.string()),
  input_digest: orNull(z.string()),
  input_stamp: orNull(z.string()),
  psnr_db: orNull(number),
});

/** A saved row that was made from a window of a LeRobot recording. */
export type RolloutRow = Readonly<z.output<typeof rolloutSchema>>;

/** Reads a row. Returns `undefined` if it does not say which window it was made from. */
export function toRolloutRow(row: VideoRow): RolloutRow | undefined {
  return z.safeParse(rolloutSchema, row).data;
}
