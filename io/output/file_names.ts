import { encodeText, sha256 } from "../../src/base/bytes.ts";
import type { VideoRow } from "./video_row.ts";

// What some system forbids or hides in a name, and what would make a folder look like a video.
const UNSAFE_PART =
  /^$|^[. ]|[. ]$|[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\\:*?"<>|]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/iu;
const MAX_PART_BYTES = 200;
const MAX_ID_BYTES = 600;

/** Whether an id can serve as a path on every disk and in every bucket. */
function isSafe(rowId: string): boolean {
  const parts = rowId.split("/");
  return rowId.isWellFormed() && encodeText(rowId).length <= MAX_ID_BYTES &&
    parts.every((part) => !UNSAFE_PART.test(part) && encodeText(part).length <= MAX_PART_BYTES) &&
    !/\.mp4\//i.test(rowId);
}

/** A name for any id: what is harmless of it, and a hash of it all. */
export async function hashedName(rowId: string): Promise<string> {
  const hint = rowId.replace(/[^\w-]+/g, "_").replace(/^[_-]+/, "").slice(0, 60);
  return `${hint}~${(await sha256(rowId)).slice(0, 16)}`;
}

/** How a disk that ignores case and Unicode form sees a name. */
function fold(key: string): string {
  return key.normalize("NFC").toUpperCase().toLowerCase();
}

/** Gives each row a file name that is safe and is no other row's, even on a case-blind disk. */
export class FileNames {
  /** Who has each folded name. */
  readonly #owners = new Map<string, string>();

  /** Notes the names that rows have, so that no other row is given one of them. */
  constructor(rows: Iterable<VideoRow>) {
    for (const { file_name, row_id } of rows) this.#tryTake(file_name, row_id);
  }

  /** Notes a file in a folder that no row names. Only the row whose id it spells may have it. */
  takeUnlisted(key: string, folder: string): void {
    this.#tryTake(key, key.slice(folder.length + 1, -".mp4".length));
  }

  /** Keeps a name from every row. No id is empty. */
  forbid(key: string): void {
    this.#owners.set(fold(key), "");
  }

  /** The key for a row's video in a folder: `<id>.mp4` if that will do. */
  async claim(folder: string, rowId: string): Promise<string> {
    if (isSafe(rowId) && this.#tryTake(`${folder}/${rowId}.mp4`, rowId)) {
      return `${folder}/${rowId}.mp4`;
    }
    const stem = `${folder}/${await hashedName(rowId)}`;
    // Another id may have been spelled to look like this hashed name.
    for (let clashes = 0;; clashes++) {
      const key = `${stem}${clashes ? `-${clashes}` : ""}.mp4`;
      if (this.#tryTake(key, rowId)) return key;
    }
  }

  #tryTake(key: string, rowId: string): boolean {
    if (!this.#owners.has(fold(key))) this.#owners.set(fold(key), rowId);
    return this.#owners.get(fold(key)) === rowId;
  }
}
