// Finds the header and the dialect of a CSV file, from its first lines.
import { decodeText } from "../../src/base/bytes.ts";
import { type CsvRecord, type Dialect, isBlank, type RecordSplitter } from "./csv_records.ts";

/** Where a CSV file's table starts, and how it is written. */
export interface CsvLayout extends Dialect {
  /** The line of the header. Any lines above it are a title. */
  readonly headerLine: number;
}

const SEPARATORS = [",", ";", "\t", "|"];
// Excel takes the separator from such a first line.
const SEPARATOR_LINE = /^"?sep=([^"\r\n])"?[,;\t ]*[\r\n]/i;
const SAMPLE_BYTES = 256 * 1024;
const SAMPLE_RECORDS = 100;

/**
 * Tries each separator on the first lines. The header is the record that has the most of the
 * `expected` columns. If none has any, it is the first record with several values.
 */
export function findLayout(
  bytes: Uint8Array,
  expected: readonly string[],
  splitter: RecordSplitter,
): CsvLayout {
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const declared = SEPARATOR_LINE.exec(decodeText(sample.subarray(0, 1024)))?.[1];
  const candidates = (declared ? [declared] : SEPARATORS).flatMap((separator) =>
    splitter.split(sample, { separator, isSpaced: true }, SAMPLE_RECORDS)
      .filter((record) => !isBlank(record) && !(declared && record.line === 1))
      .map(({ fields, line }) => ({ separator, line, ...rate(fields, expected) }))
  );
  const [{ separator, line } = { separator: ",", line: 1 }] = candidates.sort((a, b) =>
    b.matches - a.matches || Number(b.width > 1) - Number(a.width > 1) || a.line - b.line ||
    b.width - a.width
  );
  const firstRecords = splitter.split(sample, { separator, isSpaced: false }, SAMPLE_RECORDS)
    .filter((record) => record.line >= line && !isBlank(record)).slice(0, 2);
  return { separator, headerLine: line, isSpaced: firstRecords.some(hasSpaceAfterEachSeparator) };
}

/** Counts the values of a record, and the expected columns among them. */
function rate(
  fields: readonly string[],
  expected: readonly string[],
): { width: number; matches: number } {
  // Letter case is ignored, so that the error for a wrong case lists the header and not a title.
  const names = fields.map((field) => field.toLowerCase());
  const isThere = (name: string): boolean =>
    [name, `${name}_file_name`].some((form) => names.includes(form.toLowerCase()));
  return { width: fields.filter(Boolean).length, matches: expected.filter(isThere).length };
}

function hasSpaceAfterEachSeparator({ fields }: CsvRecord): boolean {
  const later = fields.slice(1).filter(Boolean);
  return later.length > 0 && later.every((field) => field.startsWith(" "));
}
