// The warnings and errors for files that make no row.
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome } from "../../../src/base/text.ts";
import { adviseOnImage } from "../../../src/media/sniff.ts";
import type { ListOptions } from "../../../src/rows/source.ts";
import type { ReadableStore, StoredFile } from "../../store/store.ts";
import { stemOf } from "./globs.ts";
import { DEFAULT_FRAME_GLOB, type PairingOptions } from "./options.ts";
import { isIgnored, type Pair } from "./pairing.ts";

/** The files that a listing has come across, as far as a message needs them. */
export interface SeenFiles {
  count: number;
  first: readonly StoredFile[];
}

/** Adds some files to those that were seen. */
export function noteSeen(seen: SeenFiles, files: readonly StoredFile[]): void {
  const usable = files.filter(({ key }) => !isIgnored(key));
  if (seen.count === 0) seen.first = usable;
  seen.count += usable.length;
}

/** The warning for actions files that have no frame. */
export function describeUnpaired(
  { files, unpaired }: Record<"files" | "unpaired", readonly StoredFile[]>,
): string {
  const keys = unpaired.map(({ key }) => key).sort();
  const amount = count(keys.length, "actions file");
  const warning = `Left out ${amount} with no frame: ${describeSome(keys)}`;
  const stems = new Set(keys.map(stemOf));
  for (const { key } of files) {
    const advice = stems.has(stemOf(key)) && adviseOnImage(key.slice(stemOf(key).length));
    if (advice) return `${warning}. ${describe(key)} is not a PNG or JPEG. ${advice}`;
  }
  return warning;
}

/** Says how a store in which no frame has actions could be read. It throws if there is no frame. */
export async function explainNoPairs(
  { store, seen, pairs }: {
    readonly store: ReadableStore;
    readonly seen: SeenFiles;
    readonly pairs: readonly Pair[];
  },
  { frameGlob = DEFAULT_FRAME_GLOB, idPattern }: PairingOptions,
  { signal, onWarning }: ListOptions,
): Promise<void> {
  const { adviseOnStore, sampleFiles } = await import("./advice.ts");
  const sample = await sampleFiles(store, signal);
  const advice = await adviseOnStore(store, sample, signal);
  if (pairs.length > 0) {
    if (advice) onWarning?.(`No frame has actions to go with it. ${advice}`);
    return;
  }
  const keys = (seen.count > 0 ? seen.first : sample).map(({ key }) => key).sort();
  const action = `Cannot find episodes in ${describe(store.uri)}`;
  if (keys.length === 0) {
    throw new InputValidationError(
      `${action}: it does not exist, or has no files. ${advice ?? "Check that the path is right"}`,
    );
  }
  const topNote = seen.count < sample.length ? " at its top" : "";
  const amount = seen.count > 0 ? count(seen.count, "file") + topNote : "files only in subfolders";
  const pattern = idPattern ? ` and ${describe(String(idPattern))}` : "";
  throw new InputValidationError(
    `${action}: expected frames that match ${describe(frameGlob)}${pattern}, each with actions ` +
      `of the same name, found ${amount}: ${describeSome(keys)}. ` +
      (advice ?? "Check that frameGlob (--frame-glob) matches them"),
  );
}
