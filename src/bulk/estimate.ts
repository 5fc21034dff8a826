import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import type { Transport } from "../http/transport.ts";
import { billedFrames, priceInMils, toUsd } from "../base/money.ts";
import { toStorageError } from "../base/storage_error.ts";
import { mapPooled } from "../base/sync.ts";
import { describeEngine } from "./engine.ts";
import { TRANSFORM_RULES, type TransformOptions } from "./options.ts";
import type { FailedRow } from "../base/run_result.ts";
import { NOTHING_SAVED } from "../rows/sink.ts";
import { type ListedRow, listSource, SOURCE_RULE, type SourceLike } from "../rows/source.ts";
import { rowError, Triage } from "./triage.ts";

/**
 * Options for `estimateCost`. It takes those of `predictMany`, so that one object serves both;
 * with `resume`, only the rows that the destination lacks are priced.
 */
export interface EstimateOptions extends TransformOptions {
  /** The billed frames of every row, which is its actions plus one. No row is then looked at. */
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
  /** The billed frames of a row; their mean, if rows differ. */
  readonly framesPerRow: number;
  /** The billed frames of them all. */
  readonly totalFrames: number | null;
  /** Their price. */
  readonly totalUsd: number | null;
  /** The model's slug. */
  readonly spec: string;
  /** The price of one frame. */
  readonly pricePerFrameUsd: number;
  /** The server names no price, so the vendor's published one was used. */
  readonly priceAssumed: boolean;
  /** The rows that the destination holds already. */
  readonly reused: number;
  /** The rows that were seen to fail, which cost nothing. Only `check` finds them all. */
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
    const triage = new Triage({ ...engine, saved, options });
    const { frames, ...others } = await survey(triage, listing, options);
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
    throw toStorageError("read the destination", error);
  }
}

/** Finds the billed frames of each row that would be bought. */
async function survey(
  triage: Triage,
  listing: readonly ListedRow[],
  { signal, check, framesPerRow, limit = Infinity }: EstimateOptions,
): Promise<{ frames: number[]; reused: number; failures: FailedRow[] }> {
  async function framesOf(listed: ListedRow): Promise<number | undefined> {
    if (!check && framesPerRow && await triage.isNew(listed)) return framesPerRow;
    const frames = check
      ? (await triage.examine(listed, signal))?.billedFrames
      : await triage.countFrames(listed, signal);
    return frames && (framesPerRow ?? frames);
  }

  const { todo, reused } = await triage.plan(listing);
  let bought = 0;
  const verdicts = await mapPooled(todo, READS_AT_ONCE, async (listed) => {
    signal?.throwIfAborted();
    if (bought >= limit) return null;
    try {
      const frames = await framesOf(listed);
      if (frames) bought++;
      return frames ?? "reused";
    } catch (error) {
      signal?.throwIfAborted();
      return { rowId: listed.rowId, error: rowError(listed.rowId, error), attempts: 0 };
    }
  });
  return {
    frames: verdicts.filter((verdict) => typeof verdict === "number").slice(0, limit),
    reused: reused + verdicts.filter((verdict) => verdict === "reused").length,
    failures: verdicts.filter((verdict) => typeof verdict === "object" && verdict !== null),
  };
}
