// Lists a store so that the files of one row come close together. Each file has a position, by
// which the listing is sorted, and a group: a start that the positions of a row's files share.
import { take } from "../../../src/base/streams.ts";
import {
  compareKeys,
  folderOf,
  type ReadableStore,
  type StoredFile,
  toPrefix,
} from "../../store/store.ts";
import type { FileNames } from "./file_names.ts";
import { type Glob, stemOf } from "./globs.ts";

/** A way to go through the files of a store. */
export interface FileOrder {
  /** Lists the files after a position. */
  list(after: string): AsyncIterable<StoredFile>;
  /** Returns the position of a file's key, or of a folder's path that ends in a slash. */
  positionOf(key: string): string;
  groupOf(key: string): string;
}

/** Options for {@linkcode chooseOrder}. */
export interface OrderOptions {
  readonly names: FileNames;
  readonly shallow: boolean;
  readonly filesPerPage: number;
  readonly signal?: AbortSignal;
}

/** Chooses the order for the layout that the globs describe. */
export async function chooseOrder(store: ReadableStore, options: OrderOptions): Promise<FileOrder> {
  const { names: { frameGlob, actionsGlob }, shallow, filesPerPage, signal } = options;
  const hasFolderForEachRow = frameGlob.hasFixedName && frameGlob.folders === actionsGlob.folders;
  const byKey: FileOrder = {
    list: (after) => store.list("", { shallow, after, signal }),
    positionOf: (key) => key,
    groupOf: (key) => hasFolderForEachRow ? toPrefix(folderOf(key)) : `${stemOf(key)}.`,
  };
  if (filesPerPage === Infinity || !areInTwinFolders(frameGlob, actionsGlob)) return byKey;

  // Globs ignore letter case, and a listing does not. So the two folders are listed by name only if
  // that is needed, and if both are there.
  const folders = [frameGlob.fixedFolder, actionsGlob.fixedFolder] as const;
  const isShort = (await take(byKey.list(""), filesPerPage)).length < filesPerPage;
  for (const folder of isShort ? [] : folders) {
    if ((await take(store.list(folder, { signal }), 1)).length === 0) return byKey;
  }
  return isShort ? byKey : sideBySide(store, folders, signal);
}

/** Whether two globs differ only in their first folders, as `frames/*.png` and `actions/*.npy`. */
function areInTwinFolders(a: Glob, b: Glob): boolean {
  const [first, second] = [a, b].map(({ fixedFolder }) => toPrefix(fixedFolder.toLowerCase()));
  const restOf = (glob: Glob): string =>
    glob.folders.slice(toPrefix(glob.fixedFolder).length) + glob.stem;
  return !first.startsWith(second) && !second.startsWith(first) && restOf(a) === restOf(b);
}

/** Lists two folders as if their files were in one. */
function sideBySide(
  store: ReadableStore,
  folders: readonly [string, string],
  signal: AbortSignal | undefined,
): FileOrder {
  function positionOf(key: string): string {
    const prefix = folders.map(toPrefix).find((each) => key.startsWith(each));
    return prefix ? key.slice(prefix.length) : "";
  }
  async function* list(after: string): AsyncGenerator<StoredFile> {
    const [left, right] = folders.map((folder) =>
      store.list(folder, { after: after && toPrefix(folder) + after, signal })
    );
    const others = right[Symbol.asyncIterator]();
    let next = await others.next();
    for await (const file of left) {
      const position = positionOf(file.key);
      while (!next.done && compareKeys(positionOf(next.value.key), position) < 0) {
        yield next.value;
        next = await others.next();
      }
      yield file;
    }
    for (; !next.done; next = await others.next()) yield next.value;
  }
  return { list, positionOf, groupOf: (key) => `${stemOf(positionOf(key))}.` };
}
