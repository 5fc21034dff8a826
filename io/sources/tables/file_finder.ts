// Finds the files that a table names. A name matches in either Unicode form, because macOS and
// some archive tools change the form of file names but not of the text in a table.
import {
  folderOf,
  isContained,
  listAll,
  type ReadableStore,
  type StoredFile,
  toPrefix,
} from "../../store/store.ts";

/** Resolves to the file that has a key, if there is one. */
export type FileFinder = (key: string) => Promise<StoredFile | undefined>;

/** Returns the key of a path in a folder, or `undefined` if the path leads out of the store. */
export function keyWithin(folder: string, path: string): string | undefined {
  const relative = path.replaceAll("\\", "/").replace(/^(\.\/)+/, "");
  if (folder && relative.startsWith("../")) return keyWithin(folderOf(folder), relative.slice(3));
  return isContained(relative) ? toPrefix(folder) + relative : undefined;
}

/** Finds files in a listing. A file whose key is exactly the same is preferred. */
export function findInListing(files: readonly StoredFile[]): FileFinder {
  const byKey = new Map(files.map((file) => [file.key.normalize("NFC"), file]));
  const byExactKey = new Map(files.map((file) => [file.key, file]));
  return (key) => Promise.resolve(byExactKey.get(key) ?? byKey.get(key.normalize("NFC")));
}

/** Finds files in a store. It lists only the folders that are asked about, each once. */
export function findInStore(store: ReadableStore, signal?: AbortSignal): FileFinder {
  const finders = new Map<string, Promise<FileFinder>>();
  function finderFor(folder: string): Promise<FileFinder> {
    const finder = finders.get(folder) ??
      listAll(store, folder, { shallow: true, signal }).then(findInListing);
    finders.set(folder, finder);
    return finder;
  }
  return async (key) => {
    for (const form of new Set([key, key.normalize("NFC"), key.normalize("NFD")])) {
      const file = await (await finderFor(folderOf(form)))(form);
      if (file) return file;
    }
  };
}
