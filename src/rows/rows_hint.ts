import { checkArgument, is } from "../base/arguments.ts";
import type { Shard } from "./shard.ts";
import type { SourceExtras } from "./source.ts";

/**
 * Gives a source a `rowsHint` that can be read and set. Until it is set, it is what `knownCount`
 * returns.
 */
export function withRowsHint<T extends object>(
  source: T,
  knownCount: () => number | undefined,
): T & Pick<SourceExtras, "rowsHint"> {
  let given: number | undefined;
  return Object.defineProperty(source, "rowsHint", {
    configurable: true,
    enumerable: true,
    get: () => given ?? knownCount(),
    set: (count) => given = checked(count),
  });
}

/** How many rows a run should expect in its shard, or `null` if there is no hint. */
export function expectedRows(
  source: SourceExtras,
  { rowsHint, shard }: { readonly rowsHint?: number; readonly shard?: Shard },
): number | null {
  const hint = rowsHint ?? checked(source.rowsHint);
  return hint === undefined ? null : Math.ceil(hint / (shard?.count ?? 1));
}

function checked(hint: number | null | undefined): number | undefined {
  if (hint === undefined || hint === null) return undefined;
  checkArgument("use the source's count", "rowsHint", hint, is.count);
  return hint;
}
