import type { ListedRow, SourceRow } from "../../../src/rows/source.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { flatten } from "../../../src/media/actions.ts";
import { encodeNpy, type NdArray } from "../../../src/media/npy.ts";
import { readNpyHeader } from "../../../src/media/npy_header.ts";
import { encodePng } from "../../../src/media/png.ts";
import { describe, messageOf, redact } from "../../../src/base/text.ts";
import { type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";
import { type InputTable, Tensor } from "../../formats/input_table.ts";

/** What the rows of one table share. */
export interface TableOrigin {
  readonly store: ReadableStore;
  readonly table: InputTable;
  readonly frameColumn: string;
  readonly actionsColumn: string;
  readonly metadataColumns: readonly string[];
  /** The file of the dataset that a cell names, if it names one. */
  findFile(path: string): Promise<StoredFile | undefined>;
}

/** What listing has found out about a row. */
export interface RowFacts {
  readonly rowId: string;
  readonly index: number;
  /** Those of the files that its cells name. */
  readonly fileVersions: string;
  readonly problem?: string;
}

const MAX_FILE_BYTES = Math.max(LIMITS.frameBytes, LIMITS.arrayBytes + LIMITS.npyHeaderBytes);

function columnError(column: string, problem: string): InputValidationError {
  return new InputValidationError(`Cannot use the column ${describe(column)}: ${problem}`);
}

/** A row of a table. */
export class TableRow implements ListedRow {
  readonly #origin: TableOrigin;
  readonly #facts: RowFacts;

  constructor(origin: TableOrigin, facts: RowFacts) {
    this.#origin = origin;
    this.#facts = facts;
  }

  get rowId(): string {
    return this.#facts.rowId;
  }

  get version(): string | undefined {
    const { table: { file }, frameColumn, actionsColumn } = this.#origin;
    const { index, fileVersions, problem } = this.#facts;
    if (problem || !file.version) return undefined;
    return JSON.stringify([file.version + fileVersions, index, frameColumn, actionsColumn]);
  }

  async read(signal?: AbortSignal): Promise<SourceRow> {
    const { table, frameColumn, actionsColumn, metadataColumns } = this.#origin;
    const { rowId, index } = this.#facts;
    this.#check();
    const [frame, actions, [metadata]] = await Promise.all([
      this.#input(frameColumn, signal),
      this.#input(actionsColumn, signal),
      table.readRows(metadataColumns, { start: index, end: index + 1, signal }),
    ]);
    return {
      rowId,
      frameBytes: frame instanceof Tensor ? await encodePng(toPixels(frame)) : frame,
      actionsBytes: actions instanceof Tensor ? encodeNpy(actions.array) : actions,
      metadata,
    };
  }

  async actionsShape(signal?: AbortSignal): Promise<readonly number[]> {
    const { table, actionsColumn } = this.#origin;
    this.#check();
    const declared = table.declaredShape(actionsColumn);
    if (declared) return declared;
    const actions = await this.#input(actionsColumn, signal);
    return (actions instanceof Tensor ? actions.array : readNpyHeader(actions)).shape;
  }

  #check(): void {
    const { problem } = this.#facts;
    if (problem) throw new InputValidationError(`Cannot read it: ${problem}`);
  }

  /** A cell as the bytes of a file, or as numbers. */
  async #input(column: string, signal?: AbortSignal): Promise<Uint8Array | Tensor> {
    const { store, table, findFile } = this.#origin;
    const cell = await table.readInput(this.#facts.index, column, signal);
    const { bytes, path } = Object(cell);
    const value = bytes === undefined && path === undefined ? cell : bytes ?? path;
    if (value instanceof Uint8Array || value instanceof Tensor) return value;
    if (Array.isArray(value)) return toTensor(column, value);
    if (value === null || value === undefined) {
      throw columnError(column, "it is null in this row. Fill it in, or leave the row out");
    }
    if (typeof value !== "string") {
      throw columnError(
        column,
        `expected a file's bytes, its path or nested lists of numbers, received ${
          describe(value)
        }. ` +
          "Name another column",
      );
    }
    const file = await findFile(value);
    if (file) return await readListed(store, file, { maxBytes: MAX_FILE_BYTES, signal });
    throw columnError(
      column,
      `${describe(redact(value))} is not a file of the dataset, and no other is read. ` +
        "Add the file and give its relative path, or store its bytes",
    );
  }
}

function toTensor(column: string, lists: unknown[]): Tensor {
  try {
    const array = flatten(lists);
    return new Tensor(array, array.data.every(Number.isInteger));
  } catch (error) {
    throw columnError(column, messageOf(error).replace(/^Cannot [^:]*: /, ""));
  }
}

function toPixels({ array, isInteger }: Tensor): NdArray {
  return isInteger ? { ...array, data: new Int32Array(array.data) } : array;
}
