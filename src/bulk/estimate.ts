import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import { toStorageError } from "../base/errors.ts";
import { billedFrames, priceInMils, toUsd } from "../base/money.ts";
import type { FailedRow } from "../base/run_result.ts";
import { mapPooled } from "../base/sync.ts";
import type { Transport } from "../http/transport.ts";
import { listSource } from "../rows/listing.ts";
import { rowError } from "../rows/row_error.ts";
import { expectedRows } from "../rows/rows_hint.ts";
import { NOTHING_SAVED } from "../rows/sink.ts";
import { SOURCE_RULE, type SourceLike } from "../rows/source.ts";
import { Budget } from "./budget.ts";
import { checkRow, countBilledFrames } from "./check_row.ts";
import { describeEngine, type Engine } from "./engine.ts";
import { TRANSFORM_RULES, type TransformOptions } from "./options.ts";
import { type PlannedRow, Planner } from "./planner.ts";
import { Tally } from "./tally.ts";

/**
 * Options for `estimateCost`. It takes those of `predictMany`, so that one object serves both;
 * with `resume`, only the rows that the destination lacks are priced. It shows its progress as a
 * run does, with the rows that would be bought in `priced`.
 */
export interface EstimateOptions extends TransformOptions {
  /** The billed frames of every row, which is its actions plus one. With it, no new row is read. */
  readonly framesPerRow?: number;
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
    check: is.boolean,
  });
  const { signal, onWarning, shard, limit = Infinity, framesPerRow = USUAL_FRAMES } = options;
  const engine = await describeEngine(transport, options);
  const { model, pricePerFrameUsd, priceAssumed } = engine;
  const terms = { spec: model.slug, pricePerFrameUsd, priceAssumed };

  const listing = await listSource(source, { signal, model, onWarning, reading: options.check });
  if (!listing) {
    const expected = expectedRows(source, options);
    const rows = expected && Math.min(limit, expected);
    const totalFrames = rows && rows * framesPerRow;
    const totalUsd = rows && toUsd(rows * priceInMils(framesPerRow * pricePerFrameUsd));
    return { rows, framesPerRow, totalFrames, totalUsd, ...terms, reused: 0, failures: [] };
  }

  const { progress = true, onProgress } = options;
  const tally = new Tally({ progress, onProgress, onWarning }, new Budget(undefined), transport);
  try {
    const saved = await options.resume?.saved?.({ signal, shard, onWarning }) ?? NOTHING_SAVED;
    const planner = new Planner(engine, saved, options);
    const sums = { rows: 0, totalFrames: 0, mils: 0 };
    tally.totalHint = expectedRows(source, options);
    tally.price(0);
    for await (const { rows, reused } of planner.planListing(listing.pages())) {
      tally.total = planner.total;
      tally.reuse(reused);
      const pricing = { engine, tally, options, room: limit - sums.rows };
      for (const frames of await priceRows(rows, pricing)) {
        sums.rows++;
        sums.totalFrames += frames;
        sums.mils += priceInMils(frames * pricePerFrameUsd);
      }
    }
    const { rows, totalFrames, mils } = sums;
    const { reused, failures } = tally.close(null, "");
    const meanFrames = rows > 0 ? totalFrames / rows : framesPerRow;
    const totals = { rows, framesPerRow: meanFrames, totalFrames, totalUsd: toUsd(mils) };
    return { ...totals, ...terms, reused, failures };
  } catch (error) {
    tally.close(null, "");
    signal?.throwIfAborted();
    throw toStorageError("compare the source with the destination", error);
  }
}

/**
 * Resolves to the billed frames of each row that would be bought, for at most `room` rows. The
 * tally counts the rows that would not be bought.
 */
async function priceRows(
  rows: readonly PlannedRow[],
  { engine, tally, options, room }: {
    readonly engine: Engine;
    readonly tally: Tally;
    readonly options: EstimateOptions;
    readonly room: number;
  },
): Promise<number[]> {
  const { signal, check, framesPerRow } = options;
  let rowsToBuy = 0;

  async function checkInFull(row: PlannedRow): Promise<number | undefined> {
    const rowToBuy = await checkRow(row, engine, options);
    if (rowToBuy) tally.warnOfRow(rowToBuy);
    return rowToBuy?.billedFrames;
  }

  async function examine(row: PlannedRow): Promise<number | FailedRow | undefined> {
    signal?.throwIfAborted();
    if (rowsToBuy >= room) return undefined;
    try {
      const frames = check
        ? await checkInFull(row)
        : (row.isNew && framesPerRow) || await countBilledFrames(row, engine, options);
      if (!frames) return void tally.reuse(1);
      if (rowsToBuy++ < room) tally.price(1);
      return framesPerRow ?? frames;
    } catch (error) {
      signal?.throwIfAborted();
      return { rowId: row.listed.rowId, error: rowError(row.listed.rowId, error), attempts: 0 };
    }
  }

  const findings = await mapPooled(rows, READS_AT_ONCE, examine);
  for (const finding of findings) if (typeof finding === "object") tally.fail(finding);
  return findings.filter((finding) => typeof finding === "number").slice(0, room);
}
