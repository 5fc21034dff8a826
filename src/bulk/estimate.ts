import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import { toStorageError } from "../base/errors.ts";
import { billedFrames, priceInMils, toUsd } from "../base/money.ts";
import type { FailedRow } from "../base/run_result.ts";
import { mapPooled } from "../base/sync.ts";
import type { Transport } from "../http/transport.ts";
import { rowError } from "../rows/row_error.ts";
import { NOTHING_SAVED } from "../rows/sink.ts";
import { listSource, SOURCE_RULE, type SourceLike } from "../rows/source.ts";
import { checkRow, countBilledFrames } from "./check_row.ts";
import { describeEngine, type Engine } from "./engine.ts";
import { TRANSFORM_RULES, type TransformOptions } from "./options.ts";
import { type PlannedPage, type PlannedRow, Planner } from "./planner.ts";

/**
 * Options for `estimateCost`. It takes those of `predictMany`, so that one object serves both;
 * with `resume`, only the rows that the destination lacks are priced.
 */
export interface EstimateOptions extends TransformOptions {
  /** The billed frames of every row, which is its actions plus one. With it, no new row is read. */
  readonly framesPerRow?: number;
  /** How many rows there are, for a source that cannot list them. */
  readonly rowsHint?: number;
  /** Reads and checks each row in full, rather than only the shape of its actions. */
  readonly check?: boolean;
}

/** What a run would cost. */
export interface CostEstimate {
  /** The rows that would be bought, or `null` if the source cannot tell. */
  readonly rows: number | null;
  /** The billed frames of one row, or their mean if the rows differ. */
  readonly framesPerRow: number;
  /** The billed frames of all those rows. */
  readonly totalFrames: number | null;
  /** The price of all those rows. */
  readonly totalUsd: number | null;
  /** The model's slug. */
  readonly spec: string;
  /** The price of one frame. */
  readonly pricePerFrameUsd: number;
  /** The server names no price, so the vendor's published one was used. */
  readonly priceAssumed: boolean;
  /** The rows that the destination holds already. */
  readonly reused: number;
  /** The rows that are known to fail. They cost nothing. Only `check` finds them all. */
  readonly failures: readonly FailedRow[];
}

const ACTION = "estimate the cost";
const USUAL_FRAMES = billedFrames(48);
const READS_AT_ONCE = 16;

/** Prices a source without consuming it. */
export async function estimateCost(
  transport: Transport,
  source: SourceLike,
  options: EstimateOptions,
): Promise<CostEstimate> {
  checkArgument(ACTION, "source", source, SOURCE_RULE);
  checkOptions(ACTION, options, {
    ...TRANSFORM_RULES,
    framesPerRow: is.positiveInteger,
    rowsHint: is.count,
    check: is.boolean,
  });
  const { signal, onWarning, shard, limit = Infinity, framesPerRow = USUAL_FRAMES } = options;
  const engine = await describeEngine(transport, options);
  const { model, pricePerFrameUsd, priceAssumed } = engine;
  const terms = { spec: model.slug, pricePerFrameUsd, priceAssumed };
  const milsFor = (frames: number): number => priceInMils(frames * pricePerFrameUsd);

  const listing = await listSource(source, { signal, model, onWarning, reading: options.check });
  if (!listing) {
    const hint = options.rowsHint ?? source.rowsHint;
    const rows = hint === undefined ? null : Math.min(limit, Math.ceil(hint / (shard?.count ?? 1)));
    const totalFrames = rows && rows * framesPerRow;
    const totalUsd = rows && toUsd(rows * milsFor(framesPerRow));
    return { rows, framesPerRow, totalFrames, totalUsd, ...terms, reused: 0, failures: [] };
  }

  try {
    const saved = await options.resume?.saved?.({ signal, shard, onWarning }) ?? NOTHING_SAVED;
    const pages = new Planner(engine, saved, options).planListing(listing);
    const { frames, ...others } = await examineRows(pages, engine, options);
    const totalFrames = frames.reduce((sum, each) => sum + each, 0);
    return {
      rows: frames.length,
      framesPerRow: frames.length > 0 ? totalFrames / frames.length : framesPerRow,
      totalFrames,
      totalUsd: toUsd(frames.reduce((sum, each) => sum + milsFor(each), 0)),
      ...terms,
      ...others,
    };
  } catch (error) {
    signal?.throwIfAborted();
    throw toStorageError("compare the source with the destination", error);
  }
}

/** Finds the billed frames of each row that would be bought, and the rows that would not be. */
async function examineRows(
  pages: AsyncIterable<PlannedPage>,
  engine: Engine,
  options: EstimateOptions,
): Promise<{ frames: number[]; reused: number; failures: FailedRow[] }> {
  const { signal, check, framesPerRow, limit = Infinity } = options;
  const found = { frames: [] as number[], reused: 0, failures: [] as FailedRow[] };
  let rowsToBuy = 0;

  async function examine(row: PlannedRow): Promise<number | FailedRow | undefined> {
    signal?.throwIfAborted();
    if (rowsToBuy >= limit) return undefined;
    try {
      const frames = check
        ? (await checkRow(row, engine, options))?.billedFrames
        : (row.isNew && framesPerRow) || await countBilledFrames(row, engine, options);
      if (frames) rowsToBuy++;
      else found.reused++;
      return frames && (framesPerRow ?? frames);
    } catch (error) {
      signal?.throwIfAborted();
      return { rowId: row.listed.rowId, error: rowError(row.listed.rowId, error), attempts: 0 };
    }
  }

  for await (const { rows, reused } of pages) {
    found.reused += reused;
    for (const finding of await mapPooled(rows, READS_AT_ONCE, examine)) {
      if (typeof finding === "object") found.failures.push(finding);
      else if (finding && found.frames.length < limit) found.frames.push(finding);
    }
  }
  return found;
}
