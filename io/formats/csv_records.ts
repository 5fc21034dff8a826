// Splits CSV into records with csv-parse.
import type * as CsvParse from "csv-parse/sync";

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

type Library = Pick<typeof CsvParse, "parse" | "CsvError">;

const [LF, CR] = [10, 13];

/** Splits UTF-8 into records. */
export class RecordSplitter {
  readonly #library: Library;

  /** Loads the build of the library that works on this runtime. */
  static async load(): Promise<RecordSplitter> {
    // The library needs `Buffer`, which Workers lack and Deno gives to npm packages. The build for
    // browsers brings its own, but that one assigns to `__proto__`, which Deno does not allow.
    const hasBuffer = "Buffer" in globalThis || "Deno" in globalThis;
    return new RecordSplitter(
      hasBuffer ? await import("csv-parse/sync") : await import("csv-parse/browser/esm/sync"),
    );
  }

  private constructor(library: Library) {
    this.#library = library;
  }

  /**
   * Returns at most `limit` records. A quote that does not enclose a whole field is taken as text,
   * so that it never joins the lines after it to its own.
   */
  split(bytes: Uint8Array, dialect: Dialect, limit: number = Infinity): CsvRecord[] {
    const options: CsvParse.Options = {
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
      const isValid = this.#tryParse(bytes.subarray(start), {
        ...options,
        to: limit === Infinity ? -1 : limit - records.length,
        on_record: (fields, info) => add(fields, start + info.bytes),
      });
      if (isValid) break;
      const end = nextLine(bytes, offset);
      add(this.#splitLineWithStrayQuote(bytes.subarray(offset, end), options), end);
    }
    return records;
  }

  #splitLineWithStrayQuote(line: Uint8Array, options: CsvParse.Options): string[] {
    const records = this.#tryParse(line, { ...options, relax_quotes: true }) ??
      this.#library.parse(line, { ...options, quote: false });
    return records[0];
  }

  #tryParse(bytes: Uint8Array, options: CsvParse.Options): string[][] | undefined {
    try {
      return this.#library.parse(bytes, options);
    } catch (error) {
      if (error instanceof this.#library.CsvError) return undefined;
      throw error;
    }
  }
}

/** Whether a record has no values. MS-DOS ends a file with the character 26. */
export function isBlank({ fields }: CsvRecord): boolean {
  return fields.every((field) => field.trim() === "" || field === "\x1a");
}

/** Returns the offset at which the next line starts. */
function nextLine(bytes: Uint8Array, offset: number): number {
  while (offset < bytes.length && bytes[offset] !== LF && bytes[offset] !== CR) offset++;
  return offset + (bytes[offset] === CR && bytes[offset + 1] === LF ? 2 : 1);
}
