// Finds which files of a listing make up each row. It is the same for every store.
import { toRegex } from "glob-to-regex.js";
import { is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, describeSome, messageOf } from "../../../src/base/text.ts";
import type { StoredFile } from "../../store/store.ts";

/** Options that say which files are rows. Globs ignore letter case. */
export interface PairingOptions {
  /**
   * The glob for frames. Defaults to `*.{png,jpg,jpeg,npz}`; a `.npz` holds a whole episode. In a
   * folder, only a glob with a `/` or `**` looks into subfolders. In a bucket, a glob without a `/`
   * matches at every depth.
   */
  readonly frameGlob?: string;
  /** The glob for actions. Defaults to `*.npy`. */
  readonly actionsGlob?: string;
  /**
   * A pattern whose first group takes the id out of a frame's relative path. The actions file is
   * then named by the id, followed by the text after the last `*` of `actionsGlob`. By default an
   * id is the relative path without its extension.
   */
  readonly idPattern?: string | RegExp;
}

/** The files of one row. If they do not make a usable row, `problem` says why. */
export interface Pair {
  readonly rowId: string;
  readonly frame: StoredFile;
  /** The actions file. There is none if the frame file is a `.npz`. */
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

/** The default for `frameGlob`. */
export const DEFAULT_FRAME_GLOB = "*.{png,jpg,jpeg,npz}";

// These are hidden files, folder entries, and the system folders of macOS, Synology and Windows.
const IGNORED = /(^|\/)(\.|(__MACOSX|@eaDir|\$RECYCLE\.BIN)\/)|\/$/;
const IMAGE = /\.(png|jpe?g|npz)$/i;

/** Whether a glob names files in subfolders. */
export function matchesSubfolders(glob: string): boolean {
  return /\/|\*\*/.test(glob.replace(/^\.\//, ""));
}

function filterByGlob(files: readonly StoredFile[], glob: string): StoredFile[] {
  const pattern = glob.normalize("NFC").replace(/^\.\//, "").replace(/^\*\*(?=[^/])/, "**/*");
  const regex = toRegex(pattern.includes("/") ? pattern : `**/${pattern}`, { nocase: true });
  return files.filter(({ key }) => regex.test(key.normalize("NFC")));
}

function stemOf(key: string): string {
  return key.replace(/\.[^./]*$/, "");
}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)?.push(item);
  }
  return groups;
}

/** Compiles `idPattern`, or throws an `InputValidationError`. */
export function compileIdPattern(pattern: string | RegExp): RegExp {
  try {
    const flags = typeof pattern === "string" ? "" : pattern.flags.replace(/[gy]/g, "");
    const compiled = new RegExp(pattern, flags);
    // With an empty alternative the pattern always matches, and the match has an item per group.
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

/** Pairs frames with actions, sorted by id. `unpaired` is the actions files that have no frame. */
export function pairFiles(
  listing: readonly StoredFile[],
  options: PairingOptions,
): { pairs: Pair[]; unpaired: StoredFile[] } {
  const { frameGlob = DEFAULT_FRAME_GLOB, actionsGlob = "*.npy" } = options;
  const idPattern = options.idPattern && compileIdPattern(options.idPattern);
  const suffix = idPattern && /\*([^*?[\]{}()/]+)$/.exec(actionsGlob)?.[1];
  const actionsId = ({ key }: StoredFile): string =>
    (suffix ? key.slice(0, -suffix.length) : stemOf(key)).normalize("NFC");
  const frameId = ({ key }: StoredFile): string =>
    idPattern ? idPattern.exec(key)?.[1] ?? "" : stemOf(key);

  const files = listing.filter(({ key }) => !IGNORED.test(key));
  const allActions = filterByGlob(files, actionsGlob);
  const actionsByLowerId = groupBy(allActions, (file) => actionsId(file).toLowerCase());
  const frames = groupBy(filterByGlob(files, frameGlob), frameId);
  frames.delete("");
  const frameIds = new Set([...frames.keys()].map((id) => id.normalize("NFC")));

  function findActions(id: string): StoredFile[] {
    const candidates = actionsByLowerId.get(id.toLowerCase()) ?? [];
    const exact = candidates.filter((file) => actionsId(file) === id);
    // A name in another letter case is accepted, unless it is exactly the id of another frame.
    return exact.length > 0 ? exact : candidates.filter((file) => !frameIds.has(actionsId(file)));
  }

  const pairs = [...frames.keys()].sort().map((rowId) => {
    const found = { frames: frames.get(rowId)!, actions: findActions(rowId.normalize("NFC")) };
    return toPair(rowId, found, suffix || ".npy");
  });
  const used = new Set(pairs.map(({ actions }) => actions));
  return { pairs, unpaired: withoutImage(allActions.filter((file) => !used.has(file)), files) };
}

/** Makes a pair from all the files that have one id. */
function toPair(
  rowId: string,
  { frames, actions }: Record<"frames" | "actions", StoredFile[]>,
  actionsSuffix: string,
): Pair {
  const [frame] = frames;
  const duplicates = [frames, actions].find((files) => files.length > 1);
  if (duplicates) {
    const keys = describeSome(duplicates.map(({ key }) => key).sort());
    return { rowId, frame, problem: `the files ${keys} all have its id. Keep one of them` };
  }
  if (/\.npz$/i.test(frame.key)) return { rowId, frame };
  if (actions.length === 1) return { rowId, frame, actions: actions[0] };
  const advice = `Save them as ${describe(rowId + actionsSuffix)}`;
  return { rowId, frame, problem: `${describe(frame.key)} has no actions. ${advice}` };
}

/** Keeps the actions that have no image of their name. The others were filtered out on purpose. */
function withoutImage(actions: StoredFile[], files: readonly StoredFile[]): StoredFile[] {
  if (actions.length === 0) return [];
  const images = new Set(files.filter(({ key }) => IMAGE.test(key)).map(({ key }) => stemOf(key)));
  return actions.filter(({ key }) => !images.has(stemOf(key)));
}
