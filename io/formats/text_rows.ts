import type { InputValidationError } from "../../src/base/errors.ts";

/** The cells of one row, by column. */
export type Cells = Record<string, unknown>;

/** A decoded CSV or JSON file. */
export interface TextRows {
  readonly columns: readonly string[];
  /** Every row. One that is blank or broken has no cells. */
  readonly rows: readonly Cells[];
  readonly blankRows: ReadonlySet<number>;
  readonly brokenRows: ReadonlyMap<number, InputValidationError>;
  /**
   * Returns a column's cells with each number as the file has it written. For a broken row it
   * gives the field in that column's place, if there is one.
   */
  written(column: string): unknown[];
}
