import { is, type Rule } from "../base/arguments.ts";
import { encodeText } from "../base/bytes.ts";

/** One of several runs that split a source between them. */
export interface Shard {
  /** Which one, from 0 to `count - 1`. */
  readonly index: number;
  /** How many there are. */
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
  // Ids that could collide as file names go to one shard, which can then tell them apart.
  const bytes = encodeText(String(rowId).normalize("NFC").toLowerCase());
  // FNV-1a, then a mixing step, since the low bits of FNV alone follow those of the input.
  let hash = 0x811c9dc5;
  for (const byte of bytes) hash = Math.imul(hash ^ byte, 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return ((hash ^ (hash >>> 13)) >>> 0) % shard.count === shard.index;
}
