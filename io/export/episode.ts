import { InputValidationError, StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { decodeNpy } from "../../src/media/npy.ts";
import { usualWidth } from "../sources/lerobot/convert.ts";
import { TARGETS_COLUMN } from "../sources/lerobot/targets.ts";
import type { ReadableStore } from "../store/store.ts";
import type { RecordedTargets } from "./recorded_targets.ts";
import type { RolloutRow } from "./rollout_row.ts";

/** A rollout, ready to be written as an episode. */
export interface Episode {
  readonly row: RolloutRow;
  readonly mp4Bytes: Uint8Array;
  readonly resolution: readonly [height: number, width: number];
  readonly emulated: boolean;
  /** The targets of each frame. A last frame that no action was sent for has none. */
  readonly targets: readonly Float32Array[];
}

/** Where an episode's parts are read from. */
export interface EpisodeSources {
  /** The destination of the run. */
  readonly store: ReadableStore;
  /** The recording, for a row that was saved without its targets. */
  readonly recording: RecordedTargets | undefined;
  readonly signal?: AbortSignal;
}

/** Reads the video and the targets of a row. */
export async function readEpisode(
  row: RolloutRow,
  { store, recording, signal }: EpisodeSources,
): Promise<Episode> {
  const action = `export the row ${describe(row.row_id)}`;
  const mp4Bytes = (await store.get(row.file_name, { signal }))?.bytes ?? new Uint8Array();
  const { frameCount, resolution, emulated = false } = inspectMp4(mp4Bytes) ?? {};
  if (!frameCount || !resolution) {
    throw new StorageError(
      `Cannot ${action}: expected a whole mp4 that states its frames at ` +
        `${describe(row.file_name)}. Put the video back, or delete it to leave the row out`,
    );
  }
  const file = row[TARGETS_COLUMN] ?? await recording!.find(row, { frameCount, resolution });
  const { data, shape: [actionCount, width] } = decodeNpy(file);
  if (width !== usualWidth(row.robot, "action")) {
    throw new InputValidationError(
      `Cannot ${action}: expected ${usualWidth(row.robot, "action")} joints in its ` +
        `"${TARGETS_COLUMN}", found ${width}. Delete its video to leave the row out`,
    );
  }
  const targets = Array.from(
    { length: Math.min(actionCount, frameCount) },
    (_, frame) => data.subarray(frame * width, (frame + 1) * width),
  );
  return { row, mp4Bytes, resolution, emulated, targets };
}
