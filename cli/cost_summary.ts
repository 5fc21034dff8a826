import {
  type Client,
  type CostEstimate,
  createSource,
  type EstimateOptions,
  type ListOptions,
  type Source,
  type SourceExtras,
} from "../mod.ts";
import { formatUsd } from "../src/base/money.ts";
import { count } from "../src/base/text.ts";
import { type Listing, listSource, type Page } from "../src/rows/listing.ts";
import { isInShard } from "../src/rows/shard.ts";

/** What a run will cost, for the user and as a number. */
export interface CostSummary {
  readonly text: string;
  readonly usd: number;
}

const SAMPLE_ROWS = 10;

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
  source: Source & SourceExtras,
  options: EstimateOptions,
): Promise<CostSummary> {
  const { limit = Infinity, shard, onWarning } = options;
  let page: Page | undefined;
  const firstPage = createSource(async (listOptions) =>
    (page ??= await readFirstPage(source, listOptions)).rows
  );
  // Paired files can be listed before the model is known. If they have more pages, only the price
  // of one row is of use.
  if (source.listFrom) await firstPage.list({ onWarning });
  const sampleRows = Math.min(limit, page?.isLast === false ? 1 : SAMPLE_ROWS);
  const sample = await client.estimateCost(firstPage, { ...options, limit: sampleRows });
  const { rows: listed, isLast } = page as Page;
  const rowCount = listed.filter(({ rowId }) => isInShard(rowId, shard)).length;
  const [pricedRows, pricedUsd] = [sample.rows ?? 0, sample.totalUsd ?? 0];
  const rows = Math.min(limit, rowCount - sample.reused - sample.failures.length);
  if (isLast && rows <= pricedRows) return { text: describeEstimate(sample), usd: pricedUsd };

  const eachUsd = pricedRows > 0 ? pricedUsd / pricedRows : 0;
  const usd = rows * eachUsd;
  if (isLast || rows === limit) {
    const saved = isLast && sample.reused > 0 ? ` (${sample.reused} already saved)` : "";
    return { text: `Up to ${count(rows, "row")} to buy: about ${formatUsd(usd)}${saved}`, usd };
  }
  const price = pricedRows > 0 ? `, at about ${formatUsd(eachUsd)} each` : "";
  return { text: `Buying each row that is not saved, of more than ${rowCount}${price}`, usd };
}

async function readFirstPage(source: Source, options: ListOptions): Promise<Page> {
  const listing = await listSource(source, options) as Listing;
  for await (const page of listing.pages()) return page;
  return { rows: [], isLast: true };
}
