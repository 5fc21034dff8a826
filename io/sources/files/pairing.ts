// Finds which files of a listing make up each row. It is the same for every store.
import { groupBy } from "../../../src/base/collections.ts";
import { describe, describeSome } from "../../../src/base/text.ts";
import type { StoredFile } from "../../store/store.ts";
import type { FileNames } from "./file_names.ts";
import { stemOf } from "./globs.ts";

/** The files of one row. If they do not make a usable row, `problem` says why. */
export interface Pair {
  readonly rowId: string;
  readonly frame: StoredFile;
  /** The actions file. There is none if the frame file is a `.npz`. */
  readonly actions?: StoredFile;
  readonly problem?: string;
  /** What a `metadata.*` file says about the row. */
  readonly columns?: Readonly<Record<string, unknown>>;
}

/** The pairs of a listing, sorted by id. */
export interface Pairing {
  readonly pairs: readonly Pair[];
  /** The actions files that have no frame. */
  readonly unpaired: readonly StoredFile[];
}

/** A frame, and every file that could be its actions. */
interface Match {
  readonly rowId: string;
  readonly frame: StoredFile;
  readonly actions: readonly StoredFile[];
}

type FindByName = (name: string) => StoredFile[];

// These are hidden files, folder entries, and the system folders of macOS, Synology and Windows.
const IGNORED = /(^|\/)(\.|(__MACOSX|@eaDir|\$RECYCLE\.BIN)\/)|\/$/;
const IMAGE = /\.(png|jpe?g|npz)$/i;
const ARCHIVE = /\.npz$/i;

/** Whether a key is hidden, or was left by a system. */
export function isIgnored(key: string): boolean {
  return IGNORED.test(key);
}

/** Whether a key has the extension of a frame file. */
export function isImage(key: string): boolean {
  return IMAGE.test(key);
}

/** Pairs frames with actions. With `framesAtTop`, only actions may be in subfolders. */
export function pairFiles(
  files: readonly StoredFile[],
  { names, framesAtTop }: { readonly names: FileNames; readonly framesAtTop: boolean },
): Pairing {
  const actions = files.filter(({ key }) => names.actionsGlob.matches(key));
  const frames = files.filter(({ key }) =>
    !(framesAtTop && key.includes("/")) && names.frameGlob.matches(key) &&
    names.usualId(key) !== ""
  );
  const hasImage = makeImageTest(files);
  const match = makeMatcher(names, { frames, actions, hasImage });

  const matches = groupBy(frames.map(match), ({ rowId }) => rowId);
  const pairs = [...matches.keys()].sort().map((rowId) => toPair(matches.get(rowId)!, names));
  const used = new Set([...matches.values()].flat().flatMap((each) => each.actions));
  // Actions that have an image of their name were filtered out on purpose.
  return { pairs, unpaired: actions.filter((file) => !used.has(file) && !hasImage(file)) };
}

/** Makes the function that finds a frame's actions: at their usual path, or else by other names. */
function makeMatcher(
  names: FileNames,
  { frames, actions, hasImage }: {
    readonly frames: readonly StoredFile[];
    readonly actions: readonly StoredFile[];
    hasImage(file: StoredFile): boolean;
  },
): (frame: StoredFile) => Match {
  const ids = frames.map(({ key }) => names.usualId(key));
  const findUsual = indexByName(actions, (key) => [names.idOfActions(key)], ids);
  let findOther: FindByName | undefined;

  return (frame) => {
    const id = names.usualId(frame.key);
    const usual = { rowId: id, frame, actions: findUsual(id) };
    if (usual.actions.length > 0 || ARCHIVE.test(frame.key) || !names.allowsOtherPaths) {
      return usual;
    }

    findOther ??= indexByName(
      actions,
      (key) => names.ofActions(key),
      frames.flatMap(({ key }) => names.ofFrame(key)),
    );
    // If the globs let actions lie beside their frame, those beside another image belong to it.
    const canLieBeside = names.usualPath(stemOf(frame.key)) !== undefined;
    const isFree = (file: StoredFile): boolean =>
      !canLieBeside || !hasImage(file) || stemKey(file) === stemKey(frame);
    for (const name of names.ofFrame(frame.key)) {
      const found = findOther(name).filter(isFree);
      if (found.length > 0) return { rowId: names.shortId(frame.key), frame, actions: found };
    }
    return canLieBeside ? usual : { ...usual, rowId: names.shortId(frame.key) };
  };
}

/** Makes a function that finds files by name, in either Unicode form. */
function indexByName(
  files: readonly StoredFile[],
  namesOf: (key: string) => string[],
  frameNames: readonly string[],
): FindByName {
  const normalize = (name: string): string => name.normalize("NFC");
  const entries = files.flatMap((file) =>
    [...new Set(namesOf(file.key).map(normalize))].map((name) => ({ name, file }))
  );
  const byLowerName = groupBy(entries, ({ name }) => name.toLowerCase());
  const taken = new Set(frameNames.map(normalize));
  return (givenName) => {
    const wanted = normalize(givenName);
    const candidates = byLowerName.get(wanted.toLowerCase()) ?? [];
    const exact = candidates.filter(({ name }) => name === wanted);
    // A name in another letter case is accepted, unless it is exactly the name of another frame.
    const found = exact.length > 0 ? exact : candidates.filter(({ name }) => !taken.has(name));
    return found.map(({ file }) => file);
  };
}

/** Makes a pair from all the frames that have one id. */
function toPair(matches: readonly Match[], names: FileNames): Pair {
  const [{ rowId, frame, actions }] = matches;
  const ambiguous = (files: readonly StoredFile[], glob: string, more: string = ""): Pair => {
    const keys = describeSome(files.map(({ key }) => key).sort());
    const advice = `Keep one of them, or choose one with ${glob}${more}`;
    return { rowId, frame, problem: `the files ${keys} all have its id. ${advice}` };
  };
  if (matches.length > 1) {
    const frames = matches.map((each) => each.frame);
    const archive = frames.find(({ key }) => ARCHIVE.test(key));
    const more = archive && ". If the .npz holds only actions, replace it: write them with " +
        `numpy.save as ${describe(`${stemOf(archive.key)}.npy`)}`;
    return ambiguous(frames, "frameGlob (--frame-glob)", more);
  }
  if (actions.length > 1) return ambiguous(actions, "actionsGlob (--actions-glob)");
  if (ARCHIVE.test(frame.key)) return { rowId, frame };
  if (actions.length === 1) return { rowId, frame, actions: actions[0] };
  const path = names.usualPath(names.usualId(frame.key));
  const advice = path
    ? `Save them as ${describe(path)}`
    : `Save them where actionsGlob (--actions-glob) looks, under the name ${describe(rowId)}`;
  return { rowId, frame, problem: `${describe(frame.key)} has no actions. ${advice}` };
}

function stemKey({ key }: StoredFile): string {
  return stemOf(key).normalize("NFC");
}

/** Makes a test for whether a file has an image of its name beside it. */
function makeImageTest(files: readonly StoredFile[]): (file: StoredFile) => boolean {
  let stems: Set<string> | undefined;
  return (file) => {
    stems ??= new Set(files.filter(({ key }) => isImage(key)).map(stemKey));
    return stems.has(stemKey(file));
  };
}
