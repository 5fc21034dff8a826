import type { Contents } from "../../output/contents.ts";
import { FileNames } from "../../output/file_names.ts";
import { LAYOUT } from "../../output/hub_contents.ts";

/** The Hub refuses a commit that leaves more than this in a folder. */
export const FOLDER_ENTRIES = 10_000;

/** Names new videos: in `videos/` until it is full, then in `videos-00001/` and so on. */
export class VideoFolders {
  readonly #names = new FileNames();
  /** The files under each top folder. No folder within it can have more entries than that. */
  readonly #sizes = new Map<string, number>();

  constructor(keys: Iterable<string>, { rows, lost }: Contents) {
    for (const row of [...rows.values(), ...lost]) this.#names.take(row.file_name, row.row_id);
    for (const key of keys) {
      const [folder] = key.split("/", 1);
      this.#names.take(key, key.slice(folder.length + 1, -".mp4".length));
      this.#add(folder);
    }
  }

  /** The key for a new row's video. */
  claim(rowId: string): Promise<string> {
    let folder = LAYOUT.videos;
    for (let index = 1; (this.#sizes.get(folder) ?? 0) >= FOLDER_ENTRIES; index++) {
      folder = `${LAYOUT.videos}-${String(index).padStart(5, "0")}`;
    }
    this.#add(folder);
    return this.#names.claim(folder, rowId);
  }

  #add(folder: string): void {
    this.#sizes.set(folder, (this.#sizes.get(folder) ?? 0) + 1);
  }
}
