import type { ModelSpec } from "../../../src/api/model_spec.ts";
import { checkArgument, checkOptions, is, type Rule } from "../../../src/base/arguments.ts";
import { Cache } from "../../../src/base/cache.ts";
import { readUntil, streamFrom } from "../../../src/base/streams.ts";
import { checkActionsShape } from "../../../src/media/actions.ts";
import { decodeNpy, encodeNpy } from "../../../src/media/npy.ts";
import { canList } from "../../../src/rows/listing.ts";
import { withRowsHint } from "../../../src/rows/rows_hint.ts";
import {
  asListed,
  type ListedPage,
  type ListedRow,
  type ListFromOptions,
  type ListOptions,
  type Source,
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
type NoiseSettings = Omit<Settings, "variants">;

/** The rule for the `noise` of {@linkcode AugmentOptions}. */
export const NOISE_RULE: Rule = is.finiteNonNegative;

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
    noise: NOISE_RULE,
    seed: is.integer,
  });
  const { robot, variants, noise = 0.02, seed = 0 } = options;
  const settings = { robot, variants, noise, seed };

  const makeVariants = canList(source) ? listedVariants : streamedVariants;
  return withRowsHint(makeVariants(source, settings), () => {
    const originals = Array.isArray(source) ? source.length : source.rowsHint;
    return originals && originals * variants;
  });
}

function streamedVariants(source: SourceLike, settings: Settings): ReadableStream<SourceRow> {
  return streamFrom(async function* (signal) {
    for await (const row of readUntil(source, signal)) {
      for (let i = 0; i < settings.variants; i++) yield await toVariant(row, i, settings);
    }
  });
}

/** Makes a source of variants that lists in the same pages as the source of the originals. */
function listedVariants(source: SourceLike, settings: Settings): Source {
  function withModelCheck<T extends ListOptions>(options: T): T {
    if (options.model) checkModelFits(settings.robot, options.model);
    return options;
  }
  async function* listFrom(options: ListFromOptions): AsyncGenerator<ListedPage> {
    for await (const page of source.listFrom!(withModelCheck(options))) {
      yield { ...page, rows: listVariants(page.rows, settings) };
    }
  }
  async function* listPages(options: ListOptions): AsyncGenerator<ListedRow[]> {
    for await (const rows of source.listPages!(withModelCheck(options))) {
      yield listVariants(rows, settings);
    }
  }
  async function list(options: ListOptions): Promise<ListedRow[]> {
    withModelCheck(options);
    const originals = Array.isArray(source) ? source.map(asListed) : await source.list!(options);
    return listVariants(Array.from(originals), settings);
  }
  return createSource(source.listFrom ? { listFrom } : source.listPages ? { listPages } : list);
}

function variantId(rowId: string, variant: number): string {
  // An invalid id is left as it is, so that the run refuses the row.
  return is.text.accepts(rowId) ? `${rowId}_aug${variant}` : rowId;
}

/** Returns the version of a row's variants, if the row has one. */
export function variantVersion(
  version: string | undefined,
  { robot, noise, seed }: NoiseSettings,
): string | undefined {
  return version && `${version}+${[robot, noise, seed]}`;
}

function listVariants(originals: readonly ListedRow[], settings: Settings): ListedRow[] {
  const { variants } = settings;
  // The variants of a row are read at about the same time, so they share one read of the row.
  const rows = new Cache<ListedRow, Promise<SourceRow>>(ROWS_CACHED);
  const shapes = new Cache<ListedRow, Promise<readonly number[]>>(ROWS_CACHED);
  return originals.flatMap((original) => {
    const shapeOf = original.actionsShape?.bind(original);
    const version = variantVersion(original.version, settings);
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

/** Makes one variant of a row. It never rejects: the row's `error` says what went wrong. */
export async function toVariant(
  row: SourceRow,
  variant: number,
  settings: NoiseSettings,
): Promise<SourceRow> {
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
