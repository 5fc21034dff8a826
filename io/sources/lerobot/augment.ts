import type { ModelSpec } from "../../../src/api/model_spec.ts";
import { checkArgument, checkOptions, is } from "../../../src/base/arguments.ts";
import { Cache } from "../../../src/base/cache.ts";
import { readUntil, streamFrom } from "../../../src/base/streams.ts";
import { checkActionsShape } from "../../../src/media/actions.ts";
import { decodeNpy, encodeNpy } from "../../../src/media/npy.ts";
import {
  asListed,
  type ListedRow,
  SOURCE_RULE,
  type SourceExtras,
  type SourceLike,
  type SourceRow,
  unreadableRow,
} from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import { stateColumns } from "./convert.ts";
import { ACTION_DIM, checkModelFits, ROBOT_RULE } from "./model_fit.ts";
import { seededNoise } from "./noise.ts";
import { type Robot, ROBOTS } from "./robots.ts";

/** Options for {@linkcode augment}. */
export interface AugmentOptions {
  /** The robot whose action columns get the noise. */
  readonly robot: Robot;
  /** How many variants to make of each row. Raising it later does not change earlier variants. */
  readonly variants: number;
  /** The standard deviation of the noise, where a joint's whole range is 2. Defaults to 0.02. */
  readonly noise?: number;
  /** Seeds the noise, together with the row's id and the variant's number. Defaults to 0. */
  readonly seed?: number;
}

type Settings = Required<AugmentOptions>;

const ACTION = "augment rows";
const ROWS_CACHED = 8;

/**
 * Makes noisy variants of each row, with the ids `<id>_aug0`, `<id>_aug1` and so on. Their bytes
 * are the same on every run and runtime. If the source can list its rows, so can the result. A run
 * can then be resumed and priced without reading the rows.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { augment, framesFromDir, rolloutsToDir } from "@dream/engine/io";
 *
 * await using client = new Client();
 * const rows = augment(framesFromDir("episodes"), { robot: "gr1", variants: 2 });
 * await rows.pipeThrough(client.predictMany()).pipeTo(rolloutsToDir("variants"));
 * ```
 */
export function augment(
  source: SourceLike,
  options: AugmentOptions,
): ReadableStream<SourceRow> & SourceExtras {
  checkArgument(ACTION, "source", source, SOURCE_RULE);
  checkOptions(ACTION, options, {
    robot: ROBOT_RULE,
    variants: is.required(is.positiveInteger),
    noise: is.number("a finite number of 0 or more", (n) => n >= 0 && n < Infinity),
    seed: is.integer,
  });
  const { robot, variants, noise = 0.02, seed = 0 } = options;
  const settings = { robot, variants, noise, seed };

  if (Array.isArray(source) || typeof source.list === "function") {
    return createSource(async (listOptions) => {
      if (listOptions.model) checkModelFits(robot, listOptions.model);
      const originals = Array.isArray(source)
        ? source.map(asListed)
        : Array.from(await source.list?.(listOptions) ?? []);
      return listVariants(originals, settings);
    });
  }
  const stream = streamFrom(async function* (signal) {
    for await (const row of readUntil(source, signal)) {
      for (let i = 0; i < variants; i++) yield await toVariant(row, i, settings);
    }
  });
  return Object.assign(stream, { rowsHint: source.rowsHint && source.rowsHint * variants });
}

function variantId(rowId: string, variant: number): string {
  // An invalid id is left as it is, so that the run refuses the row.
  return is.text.accepts(rowId) ? `${rowId}_aug${variant}` : rowId;
}

function listVariants(originals: readonly ListedRow[], settings: Settings): ListedRow[] {
  const { robot, variants, noise, seed } = settings;
  // The variants of a row are read at about the same time, so they share one read of the row.
  const rows = new Cache<ListedRow, Promise<SourceRow>>(ROWS_CACHED);
  const shapes = new Cache<ListedRow, Promise<readonly number[]>>(ROWS_CACHED);
  return originals.flatMap((original) => {
    const shapeOf = original.actionsShape?.bind(original);
    const version = original.version && `${original.version}+${[robot, noise, seed]}`;
    const readOriginal = (signal?: AbortSignal): Promise<SourceRow> =>
      rows.getOrCreate(original, async () => await original.read(signal));
    return Array.from({ length: variants }, (_, variant): ListedRow => ({
      rowId: variantId(original.rowId, variant),
      version,
      read: async (signal) => toVariant(await readOriginal(signal), variant, settings),
      actionsShape: shapeOf &&
        ((signal) => shapes.getOrCreate(original, async () => await shapeOf(signal))),
    }));
  });
}

async function toVariant(row: SourceRow, variant: number, settings: Settings): Promise<SourceRow> {
  const { robot, noise, seed } = settings;
  const rowId = variantId(row?.rowId, variant);
  try {
    if (row.error) return { ...row, rowId };
    const draw = await seededNoise(JSON.stringify([seed, row.rowId, variant]));
    return {
      ...row,
      rowId,
      actionsBytes: addNoise(row.actionsBytes, robot, () => noise * draw()),
      metadata: { ...row.metadata, original_row_id: row.rowId, variant, noise, noise_seed: seed },
      checkModel(model: ModelSpec): void {
        row.checkModel?.(model);
        checkModelFits(robot, model);
      },
    };
  } catch (error) {
    return unreadableRow(rowId, error);
  }
}

function addNoise(actionsBytes: Uint8Array, robot: Robot, draw: () => number): Uint8Array {
  const { data, shape } = decodeNpy(actionsBytes);
  const [steps] = checkActionsShape(shape, { actionDim: ACTION_DIM, chunkSize: 0 });
  const { firstColumn, action } = ROBOTS[robot];
  // A joint with no range gets no noise, because the model has only seen 0 for it.
  const columns = action.flatMap(({ ranges }) => ranges)
    .flatMap(([min, max], joint) => min === max ? [] : [firstColumn + joint]);
  const stateEnd = stateColumns(robot);
  for (let step = 0; step < steps; step++) {
    for (const column of columns) {
      if (step > 0 || column >= stateEnd) data[step * ACTION_DIM + column] += draw();
    }
  }
  return encodeNpy({ data, shape: [steps, ACTION_DIM] });
}
