import { isWorkers } from "../../../src/base/host.ts";
import type { ListFromOptions } from "../../../src/rows/source.ts";
import {
  folderOf,
  type ReadableStore,
  type Store,
  type StoredFile,
  toPrefix,
} from "../../store/store.ts";
import type { Pair } from "./pairing.ts";

// `metadata.json` is not among these, because it seldom holds a table.
const EXTENSIONS = [
  ...["parquet", "xls", "xlsx", "ods"],
  ...["jsonl", "ndjson", "csv", "tsv"].flatMap((text) => [text, `${text}.gz`, `${text}.zst`]),
];
const METADATA_FILE = new RegExp(
  `(^|/)metadata\\.(${EXTENSIONS.join("|").replaceAll(".", "\\.")})$`,
  "i",
);
const SPREADSHEET = /\.(xlsx?|ods)$/i;

/** The columns of all rows are held in memory, and a Worker has only 128 MB. */
export const MAX_BYTES_ON_WORKERS = 2 * 1024 ** 2;

/** Whether a key is named like a metadata file. */
export function hasMetadataName(key: string): boolean {
  return METADATA_FILE.test(key);
}

/** Says why a metadata file cannot be read, if its name or its size shows that. */
export function findObstacle({ key, size }: StoredFile): "spreadsheet" | "size" | undefined {
  if (SPREADSHEET.test(key)) return "spreadsheet";
  return isWorkers() && size > MAX_BYTES_ON_WORKERS ? "size" : undefined;
}

/**
 * Finds out which folders of a long listing have a metadata file, before the listing gets to it.
 */
export class MetadataFinder {
  /** The metadata files that have been found. */
  readonly files: StoredFile[] = [];
  readonly #store: ReadableStore;
  readonly #options: ListFromOptions;
  readonly #foldersWithColumns = new Set<string>();
  readonly #searchedFolders = new Set<string>();

  constructor(store: ReadableStore, options: ListFromOptions) {
    this.#store = store;
    this.#options = options;
  }

  /** Notes the metadata files among some that were listed. */
  note(files: readonly StoredFile[]): void {
    for (const file of files.filter(({ key }) => hasMetadataName(key))) {
      this.files.push(file);
      if (!findObstacle(file)) this.#foldersWithColumns.add(folderOf(file.key));
    }
  }

  /**
   * Returns the pairs that have a metadata file beside or above them. It searches each folder that
   * `isPartlyListed`, given its path with a slash at the end.
   */
  async findCovered(
    pairs: readonly Pair[],
    isPartlyListed: (prefix: string) => boolean,
  ): Promise<Set<Pair>> {
    const { waitOut = (request) => request() } = this.#options;
    const ownFolders = new Set(pairs.map(({ frame }) => folderOf(frame.key)));
    for (const folder of new Set([...ownFolders].flatMap(withParents))) {
      if (this.#searchedFolders.has(folder) || !isPartlyListed(toPrefix(folder))) continue;
      await waitOut(() => this.#search(folder));
      this.#searchedFolders.add(folder);
    }
    const isCovered = ({ frame }: Pair): boolean =>
      withParents(folderOf(frame.key)).some((folder) => this.#foldersWithColumns.has(folder));
    return new Set(this.#foldersWithColumns.size > 0 ? pairs.filter(isCovered) : []);
  }

  async #search(folder: string): Promise<void> {
    const after = `${toPrefix(folder)}metadata.`;
    if (this.#store.isLocal) {
      // On a disk, even a short listing reads every name in the folder.
      const found = EXTENSIONS.map((extension) => (this.#store as Store).stat(after + extension));
      return this.note((await Promise.all(found)).filter((file) => file !== undefined));
    }
    for await (const file of this.#store.list(folder, { after, signal: this.#options.signal })) {
      if (!file.key.startsWith(after)) return;
      this.note([file]);
    }
  }
}

function withParents(folder: string): string[] {
  return folder ? [folder, ...withParents(folderOf(folder))] : [""];
}
