// Finds which files of a listing make up each row. It is the same for every store.
import { toRegex } from "glob-to-regex.js";
import { is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, describeSome, messageOf } from "../../../src/base/text.ts";
import type { StoredFile } from "../../store/store.ts";

/** Options that say which files are rows. Globs ignore letter case. */
export interface PairingOptions {
  /**
   * Defaults to `*.{png,jpg,jpeg,npz}`; a `.npz` holds a whole episode. In a folder, only a glob
   * with a `/` or `**` looks into subfolders. In a bucket, one without looks at every depth.
   */
  readonly frameGlob?: string;
  /** Defaults to `*.npy`. */
  readonly actionsGlob?: string;
  /**
   * Its first group takes the id out of a frame's relative path. The actions are then the id
   * followed by what stands after the last `*` of `actionsGlob`. By default an id is the relative
   * path without its extension.
   */
  readonly idPattern?: string | RegExp;
}

/** The files of one row, or the reason why they make none. */
export interface Pair {
  readonly rowId: string;
  readonly frame: StoredFile;
  /** A `.npz` needs none. */
  readonly actions?: StoredFile;
  readonly problem?: string;
}

/** The rules for {@linkcode PairingOptions}. */
export const PAIRING_RULES = {
  frameGlob: is.text,
  actionsGlob: is.text,
  idPattern: {
    expected: "a regular expression",
    accepts: (value: unknown): boolean => is.text.accepts(value) || value instanceof RegExp,
  },
} as const;

/** The frames that a source looks for unless told otherwise. */
export const DEFAULT_FRAME_GLOB = "*.{png,jpg,jpeg,npz}";

// Hidden files and folders, and what macOS, Synology and Windows leave behind.
const LITTER = /(^|\/)(\.|(__MACOSX|@eaDir|\$RECYCLE\.BIN)\/)|\/$/;
const IMAGE = /\.(png|jpe?g|npz)$/i;

/** Whether a glob names files below the top. */
export function looksDeep(glob: string): boolean {
  return /\/|\*\*/.test(glob.replace(/^\.\//, ""));
}

/** Whether a file holds a whole episode. */
function isArchive({ key }: StoredFile): boolean {
  return /\.npz$/i.test(key);
}

function matcher(glob: string): (key: string) => boolean {
  const pattern = glob.normalize("NFC").replace(/^\.\//, "").replace(/^\*\*(?=[^/])/, "**/*");
  const regex = toRegex(pattern.includes("/") ? pattern : `**/${pattern}`, { nocase: true });
  return (key) => regex.test(key.normalize("NFC"));
}

function stemOf(key: string): string {
  return key.replace(/\.[^./]*$/, "");
}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key)?.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** Compiles `idPattern`, or throws an `InputValidationError`. */
export function compileIdPattern(pattern: string | RegExp): RegExp {
  try {
    const flags = typeof pattern === "string" ? "" : pattern.flags.replace(/[gy]/g, "");
    const compiled = new RegExp(pattern, flags);
    // With an empty alternative it matches anything, and so shows how many groups it has.
    if (new RegExp(`${compiled.source}|`, flags).exec("")?.length === 1) {
      throw new Error("it has no group");
    }
    return compiled;
  } catch (error) {
    throw new InputValidationError(
      `Cannot use the "idPattern" ${describe(String(pattern))}: ${messageOf(error)}. ` +
        "Put the id in its first group, as in (.*)\\.png$",
    );
  }
}

/** Pairs frames with actions, sorted by id. `unpaired` is the actions that no frame could use. */
export function pairFiles(
  listing: readonly StoredFile[],
  options: PairingOptions,
): { pairs: Pair[]; unpaired: StoredFile[] } {
  const { frameGlob = DEFAULT_FRAME_GLOB, actionsGlob = "*.npy" } = options;
  const idPattern = options.idPattern && compileIdPattern(options.idPattern);
  const [isFrame, isActions] = [matcher(frameGlob), matcher(actionsGlob)];
  const files = listing.filter(({ key }) => !LITTER.test(key));

  const suffix = idPattern && /\*([^*?[\]{}()/]+)$/.exec(actionsGlob)?.[1];
  const actionsId = ({ key }: StoredFile): string =>
    (suffix ? key.slice(0, -suffix.length) : stemOf(key)).normalize("NFC");
  const frameId = ({ key }: StoredFile): string =>
    idPattern ? idPattern.exec(key)?.[1] ?? "" : stemOf(key);

  const allActions = files.filter(({ key }) => isActions(key));
  const actionsByName = groupBy(allActions, (file) => actionsId(file).toLowerCase());
  const frames = groupBy(files.filter(({ key }) => isFrame(key)), frameId);
  frames.delete("");
  const exactIds = new Set([...frames.keys()].map((id) => id.normalize("NFC")));

  const pairs = [...frames.keys()].sort().map((rowId): Pair => {
    const [frame, ...rivals] = frames.get(rowId) as StoredFile[];
    const id = rowId.normalize("NFC");
    const alike = actionsByName.get(id.toLowerCase()) ?? [];
    const exact = alike.filter((file) => actionsId(file) === id);
    // A name in another case will do, unless it is the very name of another frame.
    const found = exact.length > 0 ? exact : alike.filter((file) => !exactIds.has(actionsId(file)));
    const clash = rivals.length > 0 ? [frame, ...rivals] : found.length > 1 ? found : undefined;
    if (clash) {
      const keys = describeSome(clash.map(({ key }) => key).sort());
      return { rowId, frame, problem: `the files ${keys} all have its id. Keep one of them` };
    }
    if (isArchive(frame)) return { rowId, frame };
    if (found.length === 1) return { rowId, frame, actions: found[0] };
    const expected = describe(rowId + (suffix || ".npy"));
    return {
      rowId,
      frame,
      problem: `${describe(frame.key)} has no actions. Save them as ${expected}`,
    };
  });

  // Actions whose frame the glob leaves out are left out on purpose.
  const used = new Set(pairs.map(({ actions }) => actions));
  const strays = allActions.filter((file) => !used.has(file));
  const images = new Set(
    strays.length > 0
      ? files.filter(({ key }) => IMAGE.test(key)).map(({ key }) => stemOf(key))
      : [],
  );
  return { pairs, unpaired: strays.filter(({ key }) => !images.has(stemOf(key))) };
}
