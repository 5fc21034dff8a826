// Chooses the episodes that a source reads.
import { count, describeSome, shorten } from "../../../src/base/text.ts";
import type { Episode } from "./episodes.ts";
import { datasetError, type DatasetMeta } from "./meta.ts";

/** The indices of the episodes to read, with a warning if some are marked as discarded. */
export interface EpisodeChoice {
  readonly chosen: ReadonlySet<number>;
  readonly warning?: string;
}

const DISCARDED = "that the dataset marks as discarded";

/** Chooses the given episodes, or else all that are not discarded. Throws if one does not exist. */
export function chooseEpisodes(
  { store, info }: DatasetMeta,
  listed: readonly Episode[],
  given: readonly number[] | undefined,
): EpisodeChoice {
  const existing = new Set(listed.map(({ index }) => index));
  const wanted = [...new Set(given ?? existing)];
  const missing = wanted.filter((index) => !existing.has(index));
  if (missing.length > 0) {
    const isGap = missing[0] < listed[listed.length - 1].index;
    const cause = isGap ? ", which may have been deleted" : "";
    const choices = describeRanges(existing);
    throw datasetError(
      store,
      `it has no episode ${describeSome(missing)}${cause}. Choose from ${choices}`,
    );
  }

  const marked = new Set(info.discarded_episode_indices);
  const discarded = wanted.filter((index) => marked.has(index));
  const kept = wanted.filter((index) => !marked.has(index));
  // Choosing only discarded episodes is deliberate, but a range can include some by accident.
  if (discarded.length === 0 || (given && kept.length === 0)) return { chosen: new Set(wanted) };
  const which = `${count(discarded.length, "episode")} ${DISCARDED}: ${describeSome(discarded)}`;
  if (given) return { chosen: new Set(wanted), warning: `The chosen episodes include ${which}` };
  const warning = `Left out ${which}. To read one, name it in episodes (--episodes)`;
  return { chosen: new Set(kept), warning };
}

/** Writes rising numbers as ranges, such as `0 to 4, 6`. */
function describeRanges(numbers: ReadonlySet<number>): string {
  const firsts = [...numbers].filter((number) => !numbers.has(number - 1));
  const lasts = [...numbers].filter((number) => !numbers.has(number + 1));
  const ranges = firsts.map((first, i) => first === lasts[i] ? first : `${first} to ${lasts[i]}`);
  return shorten(ranges.join(", "), 200);
}
