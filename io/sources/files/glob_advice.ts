// Works out which globs would pair some frames with their actions.
import { describe, describeSome } from "../../../src/base/text.ts";
import { stemOf } from "./globs.ts";
import { DEFAULT_FRAME_GLOB } from "./options.ts";
import { isImage } from "./pairing.ts";

const GLOBS_SHOWN = 10;

/** Suggests globs for the layout that the files seem to be in. If several fit, it lists them. */
export function adviseOnGlobs(keys: readonly string[]): string | undefined {
  const images = keys.filter(isImage);
  const first = keys.find((key) => /\.np[yz]$/i.test(key));
  const beside = first && images.find((key) => stemOf(key) === stemOf(first));
  if (beside?.includes("/")) {
    return `To read subfolders, where ${describe(beside)} is, ` +
      `set frameGlob (--frame-glob) to ${describe(`**/${DEFAULT_FRAME_GLOB}`)}`;
  }
  if (beside) return undefined;

  const actions = keys.filter((key) => /\.npy$/i.test(key));
  const episodeName = episodeNamePatterns(actions).find((pattern) => {
    const names = new Set(actions.flatMap((key) => pattern.exec(key) ?? []));
    return images.some((key) => names.has(pattern.exec(key)?.[0] ?? "/"));
  });
  if (!episodeName) return undefined;
  const toGlob = (key: string): string =>
    key.replace(episodeName, (name) => name.replace(/[^/]+/g, "*"));
  return `To pair frames with actions, set frameGlob (--frame-glob) to ` +
    `${describeChoice(images.map(toGlob))} and actionsGlob (--actions-glob) to ` +
    describeChoice(actions.map(toGlob));
}

/** Returns patterns for the parts of a key that may name its episode, the likeliest first. */
function episodeNamePatterns(actions: readonly string[]): RegExp[] {
  const depth = actions.reduce((most, key) => Math.max(most, key.split("/").length - 1), 1);
  return [
    /[^/]+(?=\.\w+$)/, // rgb/e0.png
    new RegExp(`^(?:[^/]+/){${depth}}`), // e0/rgb.png
    /[^/]+(?=[_-][^/_-]+$)/, // e0_rgb.png
    /(?<=[_-])[^/_-]+(?=\.\w+$)/, // rgb_e0.png
  ];
}

function describeChoice(globs: readonly string[]): string {
  const sorted = [...new Set(globs)].sort();
  if (sorted.length === 1) return describe(sorted[0]);
  // The first of each numbered series goes in front, so that a long series hides no other.
  const series = sorted.map((glob) => glob.replace(/\d+(?=\.\w+$)/, ""));
  const firsts = sorted.filter((_, index) => series[index] !== series[index - 1]);
  return `one of ${describeSome([...new Set([...firsts, ...sorted])], GLOBS_SHOWN)}`;
}
