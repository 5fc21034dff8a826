import type { StoredFile } from "../../store/store.ts";

const SHARD = /^(.*-)\d{5}(-of-(\d{5}))/;

/**
 * Returns the name of the first shard that a dataset lacks, such as `data/train-00001-of-00004`.
 * Only the series that `tables` belong to are looked at.
 */
export function findMissingShard(
  tables: readonly StoredFile[],
  files: readonly StoredFile[],
): string | undefined {
  const present = new Set(files.map(({ key }) => SHARD.exec(key)?.[0]));
  const shards = tables.map(({ key }) => SHARD.exec(key)).filter((match) => match !== null);
  const oneOfEachSeries = new Map(shards.map((match) => [match[1] + match[2], match]));
  for (const [, start, end, total] of oneOfEachSeries.values()) {
    const nameOf = (number: number): string => start + String(number).padStart(5, "0") + end;
    // `datasets` counts from 0, and some other tools from 1.
    const first = present.has(nameOf(Number(total))) ? 1 : 0;
    const names = Array.from({ length: Number(total) }, (_, index) => nameOf(first + index));
    const missing = names.find((name) => !present.has(name));
    if (missing) return missing;
  }
}
