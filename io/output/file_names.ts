import { encodeText, sha256 } from "../../src/base/bytes.ts";
import type { VideoRow } from "./video_row.ts";

// Matches a part of a path that some file system forbids or hides.
const UNSAFE_PART =
  /^$|^[. ]|[. ]$|[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\\:*?"<>|]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/iu;
const MAX_PART_BYTES = 200;
const MAX_ID_BYTES = 600;

/**
 * Whether an id can be used as a path on every disk and in every bucket. An id that would make a
 * folder look like a video cannot.
 */
function isSafe(rowId: string): boolean {
  const parts = rowId.split("/");
  return rowId.isWellFormed() && encodeText(rowId).length <= MAX_ID_BYTES &&
    parts.every((part) => !UNSAFE_PART.test(part) && encodeText(part).length <= MAX_PART_BYTES) &&
    !/\.mp4\//i.test(rowId);
}

/** Makes a safe name for any id, from its safe characters and a hash of the whole id. */
export async function hashedName(rowId: string): Promise<string> {
  const hint = rowId.replace(/[^\w-]+/g, "_").replace(/^[_-]+/, "").slice(0, 60);
  return `${hint}~${(await sha256(rowId)).slice(0, 16)}`;
}

/** Returns a name as a disk that ignores case and Unicode form would compare it. */
function normalizeName(key: string): string {
  return key.normalize("NFC").toUpperCase().toLowerCase();
}

/** Gives each row a safe file name that no other row has, even on a disk that ignores case. */
export class FileNames {
  /** The id of the row that owns each normalized name. */
  readonly #owners = new Map<string, string>();

  /** Reserves the names that these rows have, so that no other row gets one of them. */
  constructor(rows: Iterable<VideoRow>) {
    for (const { file_name, row_id } of rows) this.#tryReserve(file_name, row_id);
  }

  /** Reserves the name of a file that no row lists, for the row whose id matches that name. */
  reserveUnlisted(key: string, folder: string): void {
    this.#tryReserve(key, key.slice(folder.length + 1, -".mp4".length));
  }

  /** Stops every row from using a name. The empty id serves as its owner, as no row has that id. */
  forbid(key: string): void {
    this.#owners.set(normalizeName(key), "");
  }

  /** Reserves the key for a row's video in a folder: `<id>.mp4` if that is safe and free. */
  async claim(folder: string, rowId: string): Promise<string> {
    const plainKey = `${folder}/${rowId}.mp4`;
    if (isSafe(rowId) && this.#tryReserve(plainKey, rowId)) return plainKey;
    const stem = `${folder}/${await hashedName(rowId)}`;
    // Another row's id may be equal to this hashed name.
    for (let clashes = 0;; clashes++) {
      const key = `${stem}${clashes ? `-${clashes}` : ""}.mp4`;
      if (this.#tryReserve(key, rowId)) return key;
    }
  }

  #tryReserve(key: string, rowId: string): boolean {
    const name = normalizeName(key);
    if (!this.#owners.has(name)) this.#owners.set(name, rowId);
    return this.#owners.get(name) === rowId;
  }
}
