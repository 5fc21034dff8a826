import {
  type Client,
  type CostEstimate,
  createSource,
  type EstimateOptions,
  type Source,
} from "../mod.ts";
import { formatUsd } from "../src/base/money.ts";
import { count } from "../src/base/text.ts";
import { type Listing, listSource } from "../src/rows/listing.ts";
import { isInShard } from "../src/rows/shard.ts";

/** What a run will cost, for the user and as a number. */
export interface CostSummary {
  readonly text: string;
  readonly usd: number;
}

const SAMPLE_ROWS = 12;

/** Describes an estimate in one line. */
export function describeEstimate(
  { rows, totalFrames, totalUsd, spec, reused, failures, priceAssumed }: CostEstimate,
): string {
  const notes = [
    ...reused > 0 ? [`${reused} already saved`] : [],
    ...failures.length > 0 ? [`${failures.length} would fail`] : [],
    ...priceAssumed ? ["at the list price, since the server names none"] : [],
  ];
  return `${count(rows ?? 0, "row")} to buy, ${count(totalFrames ?? 0, "frame")} of ${spec}: ` +
    `${formatUsd(totalUsd ?? 0)}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`;
}

/** Prices every row that a run would buy. */
export async function priceAll(
  client: Client,
  source: Source,
  options: EstimateOptions,
): Promise<CostSummary> {
  const estimate = await client.estimateCost(source, options);
  return { text: describeEstimate(estimate), usd: estimate.totalUsd ?? 0 };
}

/**
 * Prices a few rows of the source's first page, so that a run can start at once. A run of only so
 * few rows is priced exactly.
 */
export async function priceSample(
  client: Client,
  source: Source,
  options: EstimateOptions,
): Promise<CostSummary> {
  const { limit = Infinity, shard } = options;
  const page = { rowCount: 0, isLast: true };
  const firstPage = createSource(async (listOptions) => {
    const listing = await listSource(source, listOptions) as Listing;
    for await (const { rows, isLast } of listing.pages()) {
      page.rowCount = rows.filter(({ rowId }) => isInShard(rowId, shard)).length;
      page.isLast = isLast;
      return rows;
    }
    return [];
  });
  const sample = await client.estimateCost(firstPage, {
    ...options,
    limit: Math.min(limit, SAMPLE_ROWS),
  });
  const [pricedRows, pricedUsd] = [sample.rows ?? 0, sample.totalUsd ?? 0];
  const rows = Math.min(limit, page.rowCount - sample.reused - sample.failures.length);
  if (page.isLast && rows <= pricedRows) return { text: describeEstimate(sample), usd: pricedUsd };

  const eachUsd = pricedRows > 0 ? pricedUsd / pricedRows : 0;
  const usd = rows * eachUsd;
  if (page.isLast || rows === limit) {
    const saved = page.isLast && sample.reused > 0 ? ` (${sample.reused} already saved)` : "";
    return { text: `Up to ${count(rows, "row")} to buy: about ${formatUsd(usd)}${saved}`, usd };
  }
  const price = pricedRows > 0 ? `, at about ${formatUsd(eachUsd)} each` : "";
  return { text: `Buying each row that is not saved, of more than ${page.rowCount}${price}`, usd };
}
