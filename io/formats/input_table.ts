import type { NdArray } from "../../src/media/npy.ts";
import type { FileInfo } from "./byte_source.ts";

/** Nested lists of numbers that were read without being nested. */
export class Tensor {
  readonly array: NdArray<Float32Array>;
  /** Whether they were stored as integers, which as pixels never run from 0 to 1. */
  readonly isInteger: boolean;

  constructor(array: NdArray<Float32Array>, isInteger: boolean) {
    this.array = array;
    this.isInteger = isInteger;
  }
}

/** The rows from `start` up to `end`. By default, that is all of them. */
export interface RowRange {
  readonly start?: number;
  readonly end?: number;
  readonly signal?: AbortSignal;
}

/** A file of rows, whatever its format. */
export interface InputTable {
  readonly file: FileInfo;
  readonly rowCount: number;
  readonly columns: readonly string[];
  /** Columns of media, and others that are too large to copy into metadata. */
  readonly heavyColumns: readonly string[];
  /** Throws if these columns could not be read, and reads next to nothing to find out. */
  check(columns: readonly string[], signal?: AbortSignal): Promise<void>;
  /** Every cell of a column. */
  scan(column: string, signal?: AbortSignal): Promise<unknown[]>;
  /** By row, the path that a column's cell may name. It reads no inline media. */
  scanPaths(column: string, signal?: AbortSignal): Promise<unknown[]>;
  /** Reads a frame or actions cell. Lists of numbers may come as a {@linkcode Tensor}. */
  readInput(row: number, column: string, signal?: AbortSignal): Promise<unknown>;
  /** Reads some columns of some rows. A column that the file lacks is left out. */
  readRows(columns: readonly string[], range?: RowRange): Promise<Record<string, unknown>[]>;
  /** The shape that every cell of a column has, if the file declares one. */
  declaredShape(column: string): readonly number[] | undefined;
}
