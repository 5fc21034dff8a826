// What an entry point needs in order to describe a dataset. The code that reads one loads later.
import { is } from "../../../src/base/arguments.ts";
import type { ReadableStore } from "../../store/store.ts";

/**
 * The columns of a table that make a row. The other columns become the row's metadata, unless they
 * hold media or are very large.
 */
export interface FieldOptions {
  /**
   * The column of frames. A cell is an `Image`, the bytes of a PNG or JPEG, pixels, or the path of
   * a file in the dataset.
   */
  readonly frameField: string;
  /** The column of actions. A cell is nested lists of numbers, or a `.npy`'s bytes or path. */
  readonly actionsField: string;
  /**
   * The column of ids. By default rows are numbered from `row_00000000`, so inserting a row changes
   * the ids of the rows after it.
   */
  readonly idField?: string;
}

/** Which part of a dataset is read. */
export interface SplitOptions {
  /** The name of the split. Defaults to `train`. */
  readonly split?: string;
  /** The name of one of the card's `configs`. Defaults to the card's default. */
  readonly config?: string;
}

/** How to read a dataset. If a field is missing, the listing fails and names the columns. */
export interface DatasetOptions extends Partial<FieldOptions>, SplitOptions {}

/** The rules for {@linkcode DatasetOptions}. */
export const DATASET_RULES = {
  frameField: { ...is.text, expected: "the name of the column of frames" },
  actionsField: { ...is.text, expected: "the name of the column of actions" },
  idField: is.text,
  split: is.text,
  config: is.text,
} as const;

/** The rules for a source that reads only datasets, and so needs both fields. */
export const FIELD_RULES = {
  ...DATASET_RULES,
  frameField: is.required(DATASET_RULES.frameField),
  actionsField: is.required(DATASET_RULES.actionsField),
} as const;

/** A location that may turn out to be a folder or a single table. */
export interface SourceLocation {
  /** The location, taken as a folder. */
  readonly store: ReadableStore;
  /** Opens another folder of the same backend, given in the form of `store.uri`. */
  storeAt(uri: string): ReadableStore;
}

/** {@linkcode SplitOptions} for a source that may be in S3, where `config` is for the S3 client. */
export interface BucketSplitOptions extends Pick<SplitOptions, "split"> {
  /** The name of one of the card's `configs`. Defaults to the card's default. */
  readonly configName?: string;
}
