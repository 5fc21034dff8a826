import { encodeText, sha256 } from "../../src/base/bytes.ts";

// Matches a part of a path that some file system forbids or hides.
const UNSAFE_PART =
  /^$|^[. ]|[. ]$|[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\\:*?"<>|]|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/iu;
const HASHED_NAME = /~[\da-f]{16}(-\d+)?\.mp4$/i;
const MAX_PART_BYTES = 200;
const MAX_ID_BYTES = 600;

/**
 * Whether an id can be used as a path on every disk and in every bucket. An id that would make a
 * folder look like a video cannot, and nor can one that looks like another id's hashed name.
 */
function isSafe(rowId: string): boolean {
  const parts = rowId.split("/");
  return rowId.isWellFormed() && encodeText(rowId).length <= MAX_ID_BYTES &&
    parts.every((part) => !UNSAFE_PART.test(part) && encodeText(part).length <= MAX_PART_BYTES) &&
    !/\.mp4\//i.test(rowId) && !isHashedName(`${rowId}.mp4`);
}

/** Whether a file's name has the form of one that was made from a hash. */
export function isHashedName(key: string): boolean {
  return HASHED_NAME.test(key);
}

/** Makes a safe name for any id, from its safe characters and a hash of the whole id. */
export async function hashedName(rowId: string): Promise<string> {
  const hint = rowId.replace(/[^\w-]+/g, "_").replace(/^[_-]+/, "").slice(0, 60);
  return `${hint}~${(await sha256(rowId)).slice(0, 16)}`;
}

/** Returns a name as a disk that ignores case and Unicode form would compare it. */
export function normalizeName(key: string): string {
  return key.normalize("NFC").toUpperCase().toLowerCase();
}

/** Returns the first key for a row's video that `tryTake` accepts: `<id>.mp4`, if that is safe. */
export async function chooseName(
  { folder, rowId }: { readonly folder: string; readonly rowId: string },
  tryTake: (key: string) => boolean | Promise<boolean>,
): Promise<string> {
  const plainKey = `${folder}/${rowId}.mp4`;
  if (isSafe(rowId) && await tryTake(plainKey)) return plainKey;
  const stem = `${folder}/${await hashedName(rowId)}`;
  // Another table may have the same row, and with it this hashed name.
  for (let clashes = 0;; clashes++) {
    const key = `${stem}${clashes ? `-${clashes}` : ""}.mp4`;
    if (await tryTake(key)) return key;
  }
}
