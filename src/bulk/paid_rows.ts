import { Cache } from "../base/cache.ts";
import { formatUsd } from "../base/money.ts";
import { count } from "../base/text.ts";
import type { RolloutRecord } from "../rows/sink.ts";

// Records are large, and a stage may drop any number of them on purpose, so only a few are kept.
const RECORDS_KEPT = 16;

/** Counts some paid rows and their price, for a warning. */
export class PaidRows {
  rows = 0;
  usd = 0;

  /** Counts more rows, whose prices add up to `usd`. */
  add(usd: number, rows: number = 1): void {
    this.rows += rows;
    this.usd += usd;
  }

  /** For example `8 rows ($0.1960)`. */
  toString(): string {
    return `${count(this.rows, "row")} (${formatUsd(this.usd)})`;
  }
}

/** The records that a run has passed to later stages, and that have not reached a sink yet. */
export class InTransit extends PaidRows {
  /** The last of these records. They can still be saved if a stage loses them. */
  readonly latest = new Cache<string, RolloutRecord>(RECORDS_KEPT);

  /** Notes a record that is passed on. */
  enter(record: RolloutRecord): void {
    this.add(priceOf(record));
    this.latest.getOrCreate(record.rowId, () => record);
  }

  /** Notes a record that is no longer in transit. A stage may have changed any part of it. */
  leave({ rowId, mp4Bytes }: RolloutRecord): void {
    if (this.rows > 0) this.add(-this.usd / this.rows, -1);
    const sent = this.latest.values.find((each) => each.mp4Bytes === mp4Bytes);
    this.latest.delete(sent?.rowId ?? rowId);
  }
}

/** What a record cost, in dollars. */
export function priceOf({ metadata }: RolloutRecord): number {
  return Number(metadata.estimated_charge_usd);
}
