// Matches keys against a glob, and finds the part of a key that the glob leaves open.
import { toRegex } from "glob-to-regex.js";
import { toPrefix } from "../../store/store.ts";

const WILDCARD = /[*?[\]{}]/;
// Digits next to a wildcard count as part of it, so that `ep1*` finds 12 in `ep12`, and not 2.
const FIXED_ENDS = /^([^*?[{]*?)\d*[*?[{](?:.*[*?\]}])?\d*(.*)$/s;

/** Whether a glob names files in subfolders. */
export function matchesSubfolders(glob: string): boolean {
  return /\/|\*\*/.test(glob.replace(/^\.\//, ""));
}

/** Removes the extension from a key. */
export function stemOf(key: string): string {
  const dot = key.lastIndexOf(".");
  return dot < 0 || key.includes("/", dot) ? key : key.slice(0, dot);
}

/** Removes the folders from a key. */
export function nameOf(key: string): string {
  return key.slice(key.lastIndexOf("/") + 1);
}

/** A glob that ignores letter case and Unicode form. Without a folder it matches at every depth. */
export class Glob {
  readonly #regex: RegExp;
  /** The glob's folders, and then its file name without the extension. */
  readonly #parts: readonly string[];

  constructor(glob: string) {
    const pattern = glob.normalize("NFC").replace(/^\.\//, "").replace(/^\*\*(?=[^/])/, "**/*");
    const full = pattern.includes("/") ? pattern : `**/${pattern}`;
    this.#regex = toRegex(full, { nocase: true });
    this.#parts = stemOf(full).split("/");
  }

  /** Whether all the files that match have one name, as with `frame.png`. */
  get hasFixedName(): boolean {
    return !WILDCARD.test(this.stem);
  }

  /** The glob's folders, with a slash at the end. */
  get folders(): string {
    return toPrefix(this.#parts.slice(0, -1).join("/"));
  }

  /** The folders at the start of the glob that have no wildcard. */
  get fixedFolder(): string {
    const folders = this.#parts.slice(0, -1);
    const firstOpen = folders.findIndex((folder) => WILDCARD.test(folder));
    return folders.slice(0, firstOpen < 0 ? undefined : firstOpen).join("/");
  }

  /** The glob's file name, without its extension. */
  get stem(): string {
    return this.#parts.at(-1)!;
  }

  matches(key: string): boolean {
    return this.#regex.test(key.normalize("NFC"));
  }

  /**
   * Returns the folders and the name of a key that the glob has wildcards for. For `frames/ep*.png`
   * and the key `frames/ep7.png`, that is `ep7`.
   */
  wildcardParts(key: string): string {
    return this.#align(key).map(({ part }) => part).join("/");
  }

  /**
   * Returns only the text of a key that the wildcards matched. For `frames/ep*.png` and the key
   * `frames/ep7.png`, that is `7`.
   */
  wildcardText(key: string): string {
    return this.#align(key).map(({ part, globPart }) => {
      const [, start = "", end = ""] = FIXED_ENDS.exec(globPart) ?? [];
      const hasEnd = part.toLowerCase().endsWith(end.toLowerCase());
      return part.slice(start.length, part.length - (hasEnd ? end.length : 0));
    }).join("/");
  }

  /** Lines up each folder and the name of a key with the wildcard that matched it, if one did. */
  #align(key: string): { part: string; globPart: string }[] {
    const parts = stemOf(key.normalize("NFC")).split("/");
    const globParts = this.#parts;
    const first = globParts.findIndex((each) => each.includes("**"));
    const last = globParts.findLastIndex((each) => each.includes("**"));
    return parts.map((part, index) => {
      const indexFromEnd = globParts.length - parts.length + index;
      if (indexFromEnd > last) return { part, globPart: globParts[indexFromEnd] };
      return { part, globPart: index < first ? globParts[index] : "*" };
    }).filter(({ globPart }) => WILDCARD.test(globPart));
  }
}
