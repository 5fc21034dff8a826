import type { Contents } from "../../output/contents.ts";
import { FileNames } from "../../output/file_names.ts";
import { HUB_LAYOUT } from "../../output/hub_contents.ts";

/** The Hub refuses a commit that leaves more than this many entries in a folder. */
export const FOLDER_ENTRIES = 10_000;

/** Names new videos: in `videos/` until it is full, then in `videos-00001/` and so on. */
export class VideoFolders {
  readonly #names: FileNames;
  /** The number of files under each top folder, which also bounds the entries of its subfolders. */
  readonly #fileCounts = new Map<string, number>();

  constructor(keys: Iterable<string>, { rows, lost }: Contents) {
    this.#names = new FileNames([...rows.values(), ...lost]);
    for (const key of keys) {
      const [folder] = key.split("/", 1);
      this.#names.reserveUnlisted(key, folder);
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
    return this.#names.claim(folder, rowId);
  }

  #countFile(folder: string): void {
    this.#fileCounts.set(folder, (this.#fileCounts.get(folder) ?? 0) + 1);
  }
}
