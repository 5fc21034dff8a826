// Works out the targets of rows that were saved without them, by making each row again.
import { Cache } from "../../src/base/cache.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { hashOrder } from "../../src/bulk/check_row.ts";
import type { SourceRow } from "../../src/rows/source.ts";
import { toVariant, variantVersion } from "../sources/lerobot/augment.ts";
import { type Dataset, findEpisode, openDataset } from "../sources/lerobot/dataset.ts";
import { TARGETS_COLUMN } from "../sources/lerobot/targets.ts";
import { createWindowLister } from "../sources/lerobot/windows.ts";
import type { ReadableStore } from "../store/store.ts";
import type { RolloutRow } from "./rollout_row.ts";

/** What a row's video says about the window that it was made from. */
export interface VideoShape {
  readonly frameCount: number;
  readonly resolution: readonly [height: number, width: number];
}

/** A window of the recording as a row, with the version that a listing gives it. */
interface WindowRow {
  readonly source: SourceRow;
  readonly version: string | undefined;
}

const WINDOWS_CACHED = 16;

/** The recording that a run was made from. */
export class RecordedTargets {
  readonly #store: ReadableStore;
  readonly #signal: AbortSignal | undefined;
  readonly #datasets = new Cache<number, Promise<Dataset>>(2);
  readonly #windows = new Cache<string, Promise<WindowRow | undefined>>(WINDOWS_CACHED);

  constructor(store: ReadableStore, signal?: AbortSignal) {
    this.#store = store;
    this.#signal = signal;
  }

  /** Resolves to the `.npy` file of a row's targets. Throws unless the row came from here. */
  async find(row: RolloutRow, { frameCount, resolution }: VideoShape): Promise<Uint8Array> {
    // A rollout has an even number of actions, and its video has as many frames or one more.
    const horizon = frameCount - frameCount % 2;
    const key = [row.episode_index, row.start_row, horizon].join();
    const window = await this.#windows.getOrCreate(key, () => this.#read(row, horizon, resolution));
    const source = window && await withNoiseOf(row, window.source);
    if (source && (hasStamp(row, window.version) || await hasDigest(row, source))) {
      return source.describeActions?.(source.actionsBytes)[TARGETS_COLUMN] as Uint8Array;
    }
    throw new InputValidationError(
      `Cannot export the row ${describe(row.row_id)}: episode ${row.episode_index} of ` +
        `${describe(this.#store.uri)} does not give the frame and the actions that its video was ` +
        "made from. Name the recording that the run read, as it was then",
    );
  }

  /** Reads a row's window. Resolves to `undefined` if the recording has no such window. */
  async #read(
    { robot, camera, episode_index, start_row }: RolloutRow,
    horizon: number,
    resolution: VideoShape["resolution"],
  ): Promise<WindowRow | undefined> {
    const open = (): Promise<Dataset> =>
      openDataset(this.#store, { robot, camera, horizon }, this.#signal);
    const dataset = await this.#datasets.getOrCreate(horizon, open);
    const episode = findEpisode(dataset, episode_index);
    if (!episode) return undefined;
    // The run has already shown the warnings about these rows.
    const listed = (await createWindowLister(dataset, resolution, () => {}))(episode, start_row);
    return { source: await listed.read(this.#signal), version: listed.version };
  }
}

async function withNoiseOf(row: RolloutRow, source: SourceRow): Promise<SourceRow> {
  const { robot, variant, noise, noise_seed: seed } = row;
  if (variant === null || noise === null || seed === null) return source;
  return await toVariant(source, variant, { robot, noise, seed });
}

/** Whether the recording's files are those that the run read. Its ffmpeg may have been another. */
function hasStamp(row: RolloutRow, version: string | undefined): boolean {
  const { robot, variant, noise, noise_seed: seed, input_stamp: stamp } = row;
  const isVariant = variant !== null && noise !== null && seed !== null;
  const expected = isVariant ? variantVersion(version, { robot, noise, seed }) : version;
  return expected !== undefined && stamp !== null && stamp.startsWith(`${expected};`);
}

/** Whether a row was bought with this frame and these actions. The files may be copies. */
async function hasDigest(row: RolloutRow, source: SourceRow): Promise<boolean> {
  const { digest } = await hashOrder({
    model: row.spec ?? "",
    frame: source.frameBytes,
    actions: source.actionsBytes,
    seed: row.seed ?? undefined,
    numSteps: row.num_steps ?? undefined,
    guidance: row.guidance ?? undefined,
  });
  return digest === row.input_digest;
}
