// Decodes the one-byte encodings in which Excel saves Western European text. Nothing in a file
// names its encoding, and any bytes are valid in all three. So each is tried, and the result must
// be spelled as a Western European language is.

/** A decoded text, and the name of its encoding. */
export interface Reading {
  readonly encoding: string;
  readonly text: string;
}

// The characters of the bytes from 128 to 255. `TextDecoder` cannot be used: no runtime has the
// MS-DOS code page, and Node 20 reads Windows-1252 as Latin-1.
const WINDOWS_1252 =
  "€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ\u00a0¡¢£¤¥¦§¨©ª«¬\u00ad®¯°±²³´µ¶·¸¹º»¼½¾¿" +
  "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖ×ØÙÚÛÜÝÞßàáâãäåæçèéêëìíîïðñòóôõö÷øùúûüýþÿ";
const MAC_ROMAN = "ÄÅÇÉÑÖÜáàâäãåçéèêëíìîïñóòôöõúùûü†°¢£§•¶ß®©™´¨≠ÆØ∞±≤≥¥µ∂∑∏π∫ªºΩæø" +
  "¿¡¬√ƒ≈∆«»…\u00a0ÀÃÕŒœ–—“”‘’÷◊ÿŸ⁄€‹›ﬁﬂ‡·‚„‰ÂÊÁËÈÍÎÏÌÓÔ\uf8ffÒÚÛÙıˆ˜¯˘˙˚¸˝˛ˇ";
const DOS_850 = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐" +
  "└┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u00ad±‗¾¶§÷¸°¨·¹³²■\u00a0";

const ENCODINGS = { "Windows-1252": WINDOWS_1252, "Mac Roman": MAC_ROMAN, "MS-DOS 850": DOS_850 };

const LOWER = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšž";
const UPPER = "ÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒŠŽ";
const ACCENTED = LOWER + UPPER;
const LETTER = `a-zA-Z${ACCENTED}`;
const SIGNS_NEXT_TO_LETTERS = "‘’“„«»´–—…×·µ°€£®™¿¡\u00a0";
const SIGNS_NOT_BEFORE_LETTERS = "”ºª²³©±÷¥¢§•‰¼½¾≤≥";
const SIGNS = SIGNS_NEXT_TO_LETTERS + SIGNS_NOT_BEFORE_LETTERS;

/** What is rare in rightly decoded text, and common in garbled text. */
const MISSPELLING = new RegExp(
  [
    `[^\\0-\\x7f${ACCENTED}${SIGNS}]`,
    // A capital after a small letter, or a small letter that starts a word of capitals.
    `(?<=[a-z${LOWER}])[${UPPER}]|(?<![a-z])(?!ß)[${LOWER}](?=[A-Z${UPPER}])`,
    // Accented letters with no plain ones, as text in another alphabet gives.
    `(?<![${LETTER}])[${ACCENTED}]{2,}(?![${LETTER}])|[${ACCENTED}]{4}|[${SIGNS}]{3}`,
    `(?<![${LETTER}])[âãçêëìíîïñòôõùúûœšž](?![${LETTER}])`,
    // A sign in a word, or on the wrong side of it.
    `(?<![\\d.])[${SIGNS_NOT_BEFORE_LETTERS}](?=[${LETTER}])|(?<=[${LETTER}])[‘„¿¡]`,
    `(?<=[${LETTER}])[“«»µ°€£™](?=[${LETTER}])|(?<=[a-z${LOWER}]{2})\u00a0(?=[a-z])`,
    // A quotation mark or a Spanish opening sign that has no partner on its line.
    "„(?!.{0,200}[“”])|¡(?!.{0,200}!)|¿(?!.{0,200}\\?)|”(?<![“„”\\d].{0,200}.)(?!.{0,200}”)",
    // A letter where no Western European language has it, as Central European text gives.
    "ì[a-z]|ù[a-z]|œ(?![ui])|õ(?!e)|ã(?=[b-df-hj-np-rt-z])|è[aiouá]|[íá]ø|ø[íáì]",
    // What the letters of one of the three encodings become in another.
    "(?<=[cefh-np-tv-z])î|î(?![clmnt])|(?<![aeiou])š(?![aeiou])",
    "(?<=\\d)ø|(?<![aeiouäöüAEIOUÄÖÜ])ß",
  ].join("|"),
  "g",
);
const NOT_ASCII = /[^\0-\x7f]/g;
// A long text may have a few odd words. This is their share of its characters that are not ASCII.
const MISSPELLINGS_ALLOWED = 0.08;

/** Decodes some bytes, or returns `undefined` unless one of the encodings fits them best. */
export function decodeWestern(bytes: Uint8Array): Reading | undefined {
  const readings = Object.entries(ENCODINGS).map(([encoding, characters]) => {
    const text = decode(bytes, characters);
    return { encoding, text, misspellings: countOf(MISSPELLING, text) };
  });
  const fewest = Math.min(...readings.map(({ misspellings }) => misspellings));
  const best = readings.filter(({ misspellings }) => misspellings === fewest);
  if (fewest > countOf(NOT_ASCII, best[0].text) * MISSPELLINGS_ALLOWED) return undefined;
  // Only Excel's Macintosh format ends its lines with a lone CR.
  const likeliest = /\r(?![\r\n])/.test(best[0].text) ? "Mac Roman" : "Windows-1252";
  return best.length === 1 ? best[0] : best.find(({ encoding }) => encoding === likeliest);
}

function countOf(pattern: RegExp, text: string): number {
  return text.match(pattern)?.length ?? 0;
}

/** Decodes bytes, given the characters for those from 128 to 255. */
function decode(bytes: Uint8Array, characters: string): string {
  const units = new Uint16Array(bytes).map((byte) =>
    byte < 128 ? byte : characters.charCodeAt(byte - 128)
  );
  return new TextDecoder("utf-16le").decode(units);
}
