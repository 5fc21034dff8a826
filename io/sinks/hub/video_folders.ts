import type { Contents } from "../../output/contents.ts";
import { FileNames } from "../../output/file_names.ts";
import { HUB_LAYOUT } from "../../output/hub_contents.ts";

/** The Hub refuses a commit that leaves more than this in a folder. */
export const FOLDER_ENTRIES = 10_000;

/** Names new videos: in `videos/` until it is full, then in `videos-00001/` and so on. */
export class VideoFolders {
  readonly #names: FileNames;
  /** The files under each top folder. No folder within it can have more entries than that. */
  readonly #sizes = new Map<string, number>();

  constructor(keys: Iterable<string>, { rows, lost }: Contents) {
    this.#names = new FileNames([...rows.values(), ...lost]);
    for (const key of keys) {
      const [folder] = key.split("/", 1);
      this.#names.takeUnlisted(key, folder);
      this.#add(folder);
    }
  }

  /** The key for a new row's video. */
  claim(rowId: string): Promise<string> {
    let folder = HUB_LAYOUT.videos;
    for (let index = 1; (this.#sizes.get(folder) ?? 0) >= FOLDER_ENTRIES; index++) {
      folder = `${HUB_LAYOUT.videos}-${String(index).padStart(5, "0")}`;
    }
    this.#add(folder);
    return this.#names.claim(folder, rowId);
  }

  #add(folder: string): void {
    this.#sizes.set(folder, (this.#sizes.get(folder) ?? 0) + 1);
  }
}
