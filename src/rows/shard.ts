import { is, type Rule } from "../base/arguments.ts";
import { encodeText } from "../base/bytes.ts";

/** One of several runs that split a source between them. */
export interface Shard {
  /** The number of this shard, from 0 to `count - 1`. */
  readonly index: number;
  /** How many shards there are. */
  readonly count: number;
}

/** The rule for a {@linkcode Shard}. */
export const SHARD_RULE: Rule = {
  expected: "{ index, count } with an index from 0 to count - 1",
  accepts(value): boolean {
    const { index, count } = Object(value) as Shard;
    return is.count.accepts(index) && is.positiveInteger.accepts(count) && index < count;
  },
};

/** Whether a row belongs to a shard. The split must be the same in every release. */
export function isInShard(rowId: string, shard: Shard | undefined): boolean {
  if (!shard) return true;
  // Ids that could get the same file name go to one shard, so that it can give them different ones.
  const bytes = encodeText(String(rowId).normalize("NFC").toLowerCase());
  // The hash is FNV-1a and then a mixing step, because the low bits of FNV follow those of its
  // input.
  let hash = 0x811c9dc5;
  for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return ((hash ^ (hash >>> 13)) >>> 0) % shard.count === shard.index;
}
