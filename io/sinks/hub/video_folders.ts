import { chooseName, normalizeName } from "../../output/file_names.ts";
import { HUB_LAYOUT, type HubContents } from "../../output/hub_contents.ts";

/** The Hub refuses a commit that leaves more than this many entries in a folder. */
export const FOLDER_ENTRIES = 10_000;

/** Names new videos: in `videos/` until it is full, then in `videos-00001/` and so on. */
export class VideoFolders {
  /** The id of the row that owns each normalized name. */
  readonly #owners = new Map<string, string>();
  /** The number of files under each top folder, which also bounds the entries of its subfolders. */
  readonly #fileCounts = new Map<string, number>();

  constructor(keys: Iterable<string>, { rows, lost }: HubContents) {
    for (const row of [...rows.values(), ...lost]) this.#tryReserve(row.file_name, row.row_id);
    for (const key of keys) {
      const [folder] = key.split("/", 1);
      // A file that no row lists is kept for the row whose id matches its name.
      this.#tryReserve(key, key.slice(folder.length + 1, -".mp4".length));
      this.#countFile(folder);
    }
  }

  /** Reserves the key for a new row's video. */
  claim(rowId: string): Promise<string> {
    let folder = HUB_LAYOUT.videos;
    for (let index = 1; (this.#fileCounts.get(folder) ?? 0) >= FOLDER_ENTRIES; index++) {
      folder = `${HUB_LAYOUT.videos}-${String(index).padStart(5, "0")}`;
    }
    this.#countFile(folder);
    return chooseName({ folder, rowId }, (key) => this.#tryReserve(key, rowId));
  }

  #tryReserve(key: string, rowId: string): boolean {
    const name = normalizeName(key);
    if (!this.#owners.has(name)) this.#owners.set(name, rowId);
    return this.#owners.get(name) === rowId;
  }

  #countFile(folder: string): void {
    this.#fileCounts.set(folder, (this.#fileCounts.get(folder) ?? 0) + 1);
  }
}
