import { InputValidationError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { FileInfo } from "./byte_source.ts";

/** The rows from `start` up to `end`. By default, that is all of them. */
export interface RowRange {
  readonly start?: number;
  readonly end?: number;
  readonly signal?: AbortSignal;
}

/** A file of rows, whatever its format. */
export interface InputTable {
  readonly file: FileInfo;
  /** The number of rows, including those that are blank or broken. */
  readonly rowCount: number;
  /** The rows that have separators but no values. They are numbered, but must not be listed. */
  readonly blankRows: ReadonlySet<number>;
  /** The rows that cannot be split into cells, each with an error that names its line. */
  readonly brokenRows: ReadonlyMap<number, InputValidationError>;
  readonly columns: readonly string[];
  /** The heavy columns: those that hold media or are too large to copy into metadata. */
  readonly heavyColumns: readonly string[];
  /** Advice on each column that is stored otherwise than the tool that wrote it shows it. */
  readonly columnNotes?: ReadonlyMap<string, string>;
  /** What the user should be told about how the file was read. */
  readonly warnings: readonly string[];
  /** Throws if these columns cannot be read. It reads at most the headers of some pages. */
  check(columns: readonly string[], signal?: AbortSignal): Promise<void>;
  /** Reads a column of ids. They come as text if another type would change how one is written. */
  scanIds(column: string, signal?: AbortSignal): Promise<unknown[]>;
  /**
   * Reads the file path in each cell of a column, if there is one. It reads no inline media. The
   * path of a broken row is a guess, which is good only for telling which file the row is about.
   */
  scanPaths(column: string, signal?: AbortSignal): Promise<unknown[]>;
  /** Reads a frame or actions cell. Lists of numbers may come as a `Tensor`. */
  readInput(row: number, column: string, signal?: AbortSignal): Promise<unknown>;
  /** Reads some columns of some rows. A column that the file lacks is left out. */
  readRows(columns: readonly string[], range?: RowRange): Promise<Record<string, unknown>[]>;
  /** Whether the cells of a column are lists, and not files or paths. */
  holdsLists(column: string): boolean;
  /** Returns the shape that every cell of a column has, if the file declares one. */
  declaredShape(column: string): readonly number[] | undefined;
}

/** Throws if a file has several columns with this name, since either could be the one meant. */
export function checkOnlyColumn(key: string, columns: readonly string[], name: string): void {
  if (columns.indexOf(name) === columns.lastIndexOf(name)) return;
  throw new InputValidationError(
    `Cannot read ${describe(key)}: it has several columns named ${describe(name)}. ` +
      "Rename all but one",
  );
}
