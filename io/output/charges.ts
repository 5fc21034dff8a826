import { priceInMils } from "../../src/base/money.ts";
import type { StoreContents } from "./contents.ts";
import type { StoredReceipts } from "./receipts.ts";
import type { RowTotals } from "./table_parts.ts";

/** What some rows cost, counting either the emulator's rows or the real ones. */
export function chargesMilsOf(totals: RowTotals, emulated: boolean | undefined): number {
  return emulated ? totals.emulatedMils : totals.realMils;
}

/** Adds up the charges that a destination shows. Read the receipts before the contents. */
export async function readChargesMils(
  contents: StoreContents,
  { receipts, emulated }: { readonly receipts: StoredReceipts; readonly emulated?: boolean },
): Promise<number> {
  let mils = chargesMilsOf(await contents.readTotals(), emulated);
  for (const { rowId, digest, costUsd } of receipts.all) {
    if ((await contents.findRow(rowId))?.input_digest !== digest) mils += priceInMils(costUsd);
  }
  return mils;
}
