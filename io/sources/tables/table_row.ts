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
  /** The number of rows in the dataset's earlier tables. */
  readonly firstRow: number;
  readonly frameColumn: string;
  readonly actionsColumn: string;
  readonly idColumn?: string;
  readonly metadataColumns: readonly string[];
  /** Finds the file of the dataset for a path in a cell of a table. */
  findFile(path: string, table: StoredFile): Promise<StoredFile | undefined>;
}

/** What is read of a row while its table is listed. */
export interface ScannedRow {
  /** The index of the row in its table. */
  readonly index: number;
  /** The row's cell in the id column, if there is such a column. */
  readonly idCell: unknown;
  /** The versions of the files that the row's cells name, each after a `+`. */
  readonly fileVersions: string;
}

const MAX_FILE_BYTES = Math.max(LIMITS.frameBytes, LIMITS.npyBytes);

function columnError(column: string, problem: string): InputValidationError {
  return new InputValidationError(`Cannot use the column ${describe(column)}: ${problem}`);
}

/** Converts a cell to a row id, or returns `undefined` if it cannot be one. */
function toRowId(cell: unknown): string | undefined {
  if (["string", "number", "bigint"].includes(typeof cell) && cell !== "") return String(cell);
  return cell instanceof Date && Number.isFinite(cell.getTime()) ? cell.toISOString() : undefined;
}

/** A row of a table. If it has no usable id, it is named by its number and fails when read. */
export class TableRow implements ListedRow {
  readonly rowId: string;
  readonly #origin: TableOrigin;
  readonly #scanned: ScannedRow;
  readonly #hasBadId: boolean;

  constructor(origin: TableOrigin, scanned: ScannedRow) {
    const id = toRowId(scanned.idCell);
    this.rowId = id ?? `row_${String(origin.firstRow + scanned.index).padStart(8, "0")}`;
    this.#origin = origin;
    this.#scanned = scanned;
    this.#hasBadId = origin.idColumn !== undefined && id === undefined;
  }

  get version(): string | undefined {
    const { table: { file }, frameColumn, actionsColumn } = this.#origin;
    const { index, fileVersions } = this.#scanned;
    if (this.#hasBadId || !file.version) return undefined;
    return JSON.stringify([file.version + fileVersions, index, frameColumn, actionsColumn]);
  }

  async read(signal?: AbortSignal): Promise<SourceRow> {
    const { table, frameColumn, actionsColumn, metadataColumns } = this.#origin;
    const { index } = this.#scanned;
    this.#checkId();
    const [frame, actions, [metadata]] = await Promise.all([
      this.#readInput(frameColumn, signal),
      this.#readInput(actionsColumn, signal),
      table.readRows(metadataColumns, { start: index, end: index + 1, signal }),
    ]);
    return {
      rowId: this.rowId,
      frameBytes: frame instanceof Tensor ? await encodePng(toPixels(frame)) : frame,
      actionsBytes: actions instanceof Tensor ? encodeNpy(actions.array) : actions,
      metadata,
    };
  }

  async actionsShape(signal?: AbortSignal): Promise<readonly number[]> {
    const { table, actionsColumn } = this.#origin;
    this.#checkId();
    const declared = table.declaredShape(actionsColumn);
    if (declared) return declared;
    const actions = await this.#readInput(actionsColumn, signal);
    return (actions instanceof Tensor ? actions.array : readNpyHeader(actions)).shape;
  }

  #checkId(): void {
    if (!this.#hasBadId) return;
    throw new InputValidationError(
      "Cannot read it: expected text or a number as its id in the column " +
        `${describe(this.#origin.idColumn)}, received ${describe(this.#scanned.idCell ?? null)}. ` +
        "Give it an id",
    );
  }

  /** Reads a cell as numbers or as the bytes of a file. If it holds a path, that file is read. */
  async #readInput(column: string, signal?: AbortSignal): Promise<Uint8Array | Tensor> {
    const { store, table, findFile } = this.#origin;
    const cell = await table.readInput(this.#scanned.index, column, signal);
    const { bytes, path } = Object(cell);
    const value = bytes === undefined && path === undefined ? cell : bytes ?? path;
    if (value instanceof Uint8Array || value instanceof Tensor) return value;
    if (Array.isArray(value)) return toTensor(column, value);
    if (value === null || value === undefined) {
      throw columnError(column, "it is null in this row. Fill it in, or leave the row out");
    }
    if (typeof value !== "string") {
      const expected = "expected a file's bytes, its path or nested lists of numbers";
      throw columnError(column, `${expected}, received ${describe(value)}. Name another column`);
    }
    const file = await findFile(value, table.file);
    if (file) return await readListed(store, file, { maxBytes: MAX_FILE_BYTES, signal });
    throw columnError(
      column,
      `${describe(redact(value))} is not a file of the dataset, and no other files are read. ` +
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
