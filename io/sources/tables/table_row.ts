import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { describe, messageOf, redact } from "../../../src/base/text.ts";
import { encodeNpy } from "../../../src/media/npy.ts";
import { readNpyHeader } from "../../../src/media/npy_header.ts";
import { encodePng } from "../../../src/media/png.ts";
import { describeContent } from "../../../src/media/sniff.ts";
import type { ListedRow, SourceRow } from "../../../src/rows/source.ts";
import { decodeInputCell } from "../../formats/input_cell.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { Tensor } from "../../formats/tensor.ts";
import { type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";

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
  /**
   * Finds the file of the dataset for a path in a cell of a table. Rejects with an
   * `InputValidationError` if the path could mean two files.
   */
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
  /** Set if one of those cells could mean two files. */
  readonly pathError?: InputValidationError;
}

const ABSOLUTE_PATH = /^([a-z]:)?[/\\]/i;
const MAX_FILE_BYTES = Math.max(LIMITS.frameBytes, LIMITS.npyBytes);

/**
 * A row of a table. If it is broken or has no usable id, it fails when read. Without an id it is
 * named by its number.
 */
export class TableRow implements ListedRow {
  readonly rowId: string;
  readonly #origin: TableOrigin;
  readonly #scanned: ScannedRow;

  constructor(origin: TableOrigin, scanned: ScannedRow) {
    this.rowId = toRowId(scanned.idCell) ??
      `row_${String(origin.firstRow + scanned.index).padStart(8, "0")}`;
    this.#origin = origin;
    this.#scanned = scanned;
  }

  get version(): string | undefined {
    const { table, table: { file }, frameColumn, actionsColumn } = this.#origin;
    const { index, fileVersions } = this.#scanned;
    if (this.#findFault() || !file.version) return undefined;
    const parts = [file.version + fileVersions, index, frameColumn, actionsColumn];
    // Version 0.1.0 sent normalised pixels as a black picture, so its rows must be checked again.
    return JSON.stringify(table.holdsLists(frameColumn) ? [...parts, "pixels"] : parts);
  }

  async read(signal?: AbortSignal): Promise<SourceRow> {
    this.#check();
    const [frameBytes, actions, metadata] = await Promise.all([
      this.#readFrame(signal),
      this.#readInput(this.#origin.actionsColumn, signal),
      this.#readMetadata(signal),
    ]);
    const actionsBytes = actions instanceof Tensor ? encodeNpy(actions.array) : actions;
    return { rowId: this.rowId, frameBytes, actionsBytes, metadata };
  }

  async actionsShape(signal?: AbortSignal): Promise<readonly number[]> {
    const { table, actionsColumn } = this.#origin;
    this.#check();
    const declared = table.declaredShape(actionsColumn);
    if (declared) return declared;
    const actions = await this.#readInput(actionsColumn, signal);
    return (actions instanceof Tensor ? actions.array : readNpyHeader(actions)).shape;
  }

  #check(): void {
    const fault = this.#findFault();
    if (fault) throw fault;
  }

  /** Returns the error for a row that is already known to be unreadable when it is listed. */
  #findFault(): InputValidationError | undefined {
    const { table, idColumn } = this.#origin;
    const { index, idCell, pathError } = this.#scanned;
    const broken = table.brokenRows.get(index) ?? pathError;
    if (broken || idColumn === undefined || toRowId(idCell) !== undefined) return broken;
    return new InputValidationError(
      `Cannot read it: expected text or a number as its id in the column ${describe(idColumn)}, ` +
        `received ${describe(idCell ?? null)}. Give it an id`,
    );
  }

  async #readFrame(signal?: AbortSignal): Promise<Uint8Array> {
    const { frameColumn } = this.#origin;
    const frame = await this.#readInput(frameColumn, signal);
    if (!(frame instanceof Tensor)) return frame;
    return await encodePng(inColumn(frameColumn, () => frame.toPixels()));
  }

  async #readMetadata(signal?: AbortSignal): Promise<Record<string, unknown>> {
    const { table, idColumn, metadataColumns } = this.#origin;
    const { index, idCell } = this.#scanned;
    const [cells] = await table.readRows(metadataColumns, { start: index, end: index + 1, signal });
    // As a number, an id such as 1.10 would be changed in the metadata.
    const isCarried = idColumn !== undefined && Object.hasOwn(cells, idColumn);
    return isCarried && !(cells[idColumn] instanceof Date)
      ? { ...cells, [idColumn]: idCell }
      : cells;
  }

  /** Reads a cell as numbers or as the bytes of a file. If it holds a path, that file is read. */
  async #readInput(column: string, signal?: AbortSignal): Promise<Uint8Array | Tensor> {
    const { store, table, findFile } = this.#origin;
    const cell = await table.readInput(this.#scanned.index, column, signal);
    const value = inColumn(column, () => decodeInputCell(cell));
    if (value instanceof Uint8Array) checkImageFormat(column, value, typeof cell === "string");
    if (typeof value !== "string") return value;
    const file = await findFile(value, table.file);
    if (file) return await readListed(store, file, { maxBytes: MAX_FILE_BYTES, signal });
    const advice = ABSOLUTE_PATH.test(value)
      ? "It is an absolute path: write it relative to the table or to the dataset"
      : "Add the file and give its relative path, or store its bytes";
    const problem = `${describe(redact(value))} is not a file of the dataset`;
    throw columnError(column, `${problem}, and no other files are read. ${advice}`);
  }
}

/** Converts a cell to a row id, or returns `undefined` if it cannot be one. */
function toRowId(cell: unknown): string | undefined {
  const isScalar = ["string", "number", "bigint", "boolean"].includes(typeof cell);
  // Python's tools write NaN for a missing value.
  return isScalar && cell !== "" && !Number.isNaN(cell) ? String(cell) : undefined;
}

/**
 * Throws for a picture that `datasets` can store in a column, but that the engine does not take.
 */
function checkImageFormat(column: string, bytes: Uint8Array, isBase64: boolean): void {
  const content = describeContent(bytes);
  if (!/^an? (?!PNG|JPEG)\w+ image$/.test(content)) return;
  const name = describe(column);
  const cure = isBase64
    ? "Save each frame as a PNG before it is encoded as base64"
    : "Convert the column with this Python, and save the result: " +
      `dataset.cast_column(${name}, datasets.Image())` +
      `.map(lambda row: {${name}: row[${name}].convert("RGB")})`;
  throw columnError(column, `expected a PNG or JPEG, received ${content}. ${cure}`);
}

/** Runs a conversion of a cell, and adds the name of the column to its error. */
function inColumn<T>(column: string, convert: () => T): T {
  try {
    return convert();
  } catch (error) {
    throw columnError(column, messageOf(error));
  }
}

/** Makes the error for a cell that cannot be used. */
export function columnError(column: string, problem: string): InputValidationError {
  return new InputValidationError(`Cannot use the column ${describe(column)}: ${problem}`);
}
