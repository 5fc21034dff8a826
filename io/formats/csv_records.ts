// Splits CSV into records with csv-parse. Import this file lazily, to keep the library out of the
// start-up of programs that read no CSV.
import * as withOwnBuffer from "csv-parse/browser/esm/sync";
import * as withHostBuffer from "csv-parse/sync";
import type { Options } from "csv-parse/sync";

// The library needs `Buffer`, which Workers lack. Its build for browsers brings its own, but that
// one assigns to `__proto__`, which Deno does not allow.
const { CsvError, parse } = "Buffer" in globalThis ? withHostBuffer : withOwnBuffer;

/** How the fields of a CSV file are written. */
export interface Dialect {
  readonly separator: string;
  /** Whether spaces around a field are layout, and not part of its value. */
  readonly isSpaced: boolean;
}

/** The fields of one row. */
export interface CsvRecord {
  readonly fields: readonly string[];
  /** The line on which the record starts, counted from 1. */
  readonly line: number;
}

const [LF, CR] = [10, 13];

/**
 * Splits UTF-8 into at most `limit` records. A quote that does not enclose a whole field is taken
 * as text, so that it never joins the lines after it to its own.
 */
export function splitRecords(
  bytes: Uint8Array,
  dialect: Dialect,
  limit: number = Infinity,
): CsvRecord[] {
  const options: Options = {
    delimiter: dialect.separator,
    trim: dialect.isSpaced,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
  };
  const records: CsvRecord[] = [];
  let [offset, line] = [0, 1];

  function add(fields: string[], end: number): null {
    records.push({ fields, line });
    for (; offset < end; line++) offset = nextLine(bytes, offset);
    return null;
  }

  while (offset < bytes.length && records.length < limit) {
    const start = offset;
    const isValid = tryParse(bytes.subarray(start), {
      ...options,
      to: limit === Infinity ? -1 : limit - records.length,
      on_record: (fields, info) => add(fields, start + info.bytes),
    });
    if (isValid) break;
    const end = nextLine(bytes, offset);
    add(splitLineWithStrayQuote(bytes.subarray(offset, end), options), end);
  }
  return records;
}

/** Whether a record has no values. MS-DOS ends a file with the character 26. */
export function isBlank({ fields }: CsvRecord): boolean {
  return fields.every((field) => field.trim() === "" || field === "\x1a");
}

function splitLineWithStrayQuote(line: Uint8Array, options: Options): string[] {
  const records = tryParse(line, { ...options, relax_quotes: true }) ??
    parse(line, { ...options, quote: false });
  return records[0];
}

function tryParse(bytes: Uint8Array, options: Options): string[][] | undefined {
  try {
    return parse(bytes, options);
  } catch (error) {
    if (error instanceof CsvError) return undefined;
    throw error;
  }
}

/** Returns the offset at which the next line starts. */
function nextLine(bytes: Uint8Array, offset: number): number {
  while (offset < bytes.length && bytes[offset] !== LF && bytes[offset] !== CR) offset++;
  return offset + (bytes[offset] === CR && bytes[offset + 1] === LF ? 2 : 1);
}
