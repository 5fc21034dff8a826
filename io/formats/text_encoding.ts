// Tells the encoding of a text table from its bytes.
import { hasSignature } from "../../src/base/bytes.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { describe, describeSome } from "../../src/base/text.ts";
import { describeContent } from "../../src/media/sniff.ts";
import { decodeWestern } from "./western_text.ts";

/** Any system's line ending. */
export const LINE_END = /\r\n?|\n/g;

/** The text of a table. */
export interface TableText {
  readonly text: string;
  /** Names the encoding, if that had to be told from the spelling. */
  readonly warnings: readonly string[];
}

const SAVE_AS_UTF8 = 'as UTF-8: in Excel, choose "CSV UTF-8"';
const WORDS_SHOWN = 10;

/** Decodes a table. Throws if it is not text, or if its encoding cannot be told. */
export function decodeTableText(key: string, bytes: Uint8Array): TableText {
  const unicode = unicodeFormOf(bytes);
  const text = new TextDecoder(unicode ?? "utf-8").decode(bytes);
  if (text.slice(0, 16).includes("\0") || text.startsWith("version https://git-lfs")) {
    throw new InputValidationError(
      `Cannot read ${describe(key)}: expected a table as text, received ` +
        `${describeContent(bytes)}. Save it as plain CSV or JSON Lines, in UTF-8`,
    );
  }
  const firstInvalid = text.indexOf("\ufffd");
  if (firstInvalid < 0 || isValid(unicode ?? "utf-8", bytes)) return { text, warnings: [] };

  const line = text.slice(0, firstInvalid).split(LINE_END).length;
  const western = unicode ? undefined : decodeWestern(bytes);
  if (!western) {
    throw new InputValidationError(
      `Cannot read ${describe(key)}: line ${line} is not Unicode, and its encoding cannot be ` +
        `told from the text. Save it ${SAVE_AS_UTF8}`,
    );
  }
  const words = describeSome(exampleWords(western.text), WORDS_SHOWN);
  const warning = `Read ${describe(key)} as ${western.encoding}, since line ${line} is not ` +
    `Unicode. If any of ${words} is misspelled, save the file ${SAVE_AS_UTF8}`;
  return { text: western.text, warnings: [warning] };
}

/** Returns the first word with each character that is not ASCII, since any one may be wrong. */
function exampleWords(text: string): string[] {
  const words = [...new Set(text.match(/[^ -~\t\r\n]/g))].map((character) => {
    const at = text.indexOf(character);
    const [before] = /[^\s,;"]*$/.exec(text.slice(Math.max(0, at - 20), at))!;
    const [after] = /^[^\s,;"]*/.exec(text.slice(at + 1, at + 21))!;
    return before + character + after;
  });
  return [...new Set(words)];
}

/** Returns the encoding that the first bytes show, if they show one. */
function unicodeFormOf(bytes: Uint8Array): string | undefined {
  if (hasSignature(bytes, "\xef\xbb\xbf")) return "utf-8";
  // A table starts with ASCII as a rule, and in UTF-16 every second byte of that is zero.
  if (hasSignature(bytes, "\xff\xfe") || (bytes[1] === 0 && bytes[3] === 0)) return "utf-16le";
  if (hasSignature(bytes, "\xfe\xff") || (bytes[0] === 0 && bytes[2] === 0)) return "utf-16be";
  return undefined;
}

function isValid(encoding: string, bytes: Uint8Array): boolean {
  try {
    new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
