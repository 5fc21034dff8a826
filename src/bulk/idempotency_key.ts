import { sha256 } from "../base/bytes.ts";
import type { RowToBuy } from "./check_row.ts";

/**
 * The idempotency key under which a row is bought. Every run on every machine derives the same one,
 * so this formula must never change: a new one would buy every unsaved row again.
 */
export async function idempotencyKey(
  { rowId, digest }: RowToBuy,
  generation: number,
): Promise<string> {
  const hex = await sha256(JSON.stringify([rowId, digest, generation]));
  // The key has the shape of a version 4 UUID, in case the server checks that.
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-4$3-8$4-$5");
}
