import { asBytes, fromBase64, toBase64 } from "../../src/base/bytes.ts";

/** A value that a table can hold. */
export type Cell = null | boolean | number | bigint | string | Uint8Array | Date | Cell[] | Row;

/** The cells of a row or of a struct, by name. */
export interface Row {
  [column: string]: Cell;
}

const MAX_DEPTH = 32;

/** Whether a cell is a group of named cells. */
export function isRow(cell: Cell): cell is Row {
  return typeof cell === "object" && cell !== null && !Array.isArray(cell) &&
    !(cell instanceof Uint8Array) && !(cell instanceof Date);
}

/** Returns a row's cell, or `null`. Inherited properties, such as `constructor`, are ignored. */
export function cellOf<T>(row: Readonly<Record<string, T>>, column: string): T | null {
  return Object.hasOwn(row, column) ? row[column] : null;
}

/** Maps the cells of a row. */
function mapRow<T, R>(row: Record<string, T>, map: (cell: T) => R): Record<string, R> {
  return Object.fromEntries(Object.entries(row).map(([name, cell]) => [name, map(cell)]));
}

/** Converts any value to a cell. It never throws, because the row's video is already paid for. */
export function toCell(value: unknown, parents: readonly unknown[] = []): Cell {
  if (value === undefined || value === null) return null;
  if (typeof value === "string") return value.toWellFormed();
  if (typeof value === "symbol" || typeof value === "function") return String(value);
  if (typeof value !== "object") return value as Cell;
  if (parents.includes(value) || parents.length >= MAX_DEPTH) return "[circular or too deep]";
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? null : value;
  if (value instanceof Uint8Array || value instanceof ArrayBuffer) return asBytes(value);

  const inner = (each: unknown): Cell => toCell(each, [...parents, value]);
  try {
    if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
    if (value instanceof Error) return String(value);
    if (!(value instanceof Map) && Symbol.iterator in value) {
      return Array.from(value as Iterable<unknown>, inner);
    }
    const entries = value instanceof Map ? [...value] : Object.entries(value);
    return Object.fromEntries(
      entries.map(([name, each]) => [columnName(String(name)), inner(each)]),
    );
  } catch (error) {
    return String(error);
  }
}

// Renames `__proto__`, which parquet readers would lose because they build rows by assignment.
function columnName(name: string): string {
  return name === "__proto__" ? "_source___proto__" : name.toWellFormed();
}

/** Converts a cell to JSON for people to read. A value that JSON has no type for becomes text. */
export function toPlainJson(cell: Cell): unknown {
  if (typeof cell === "bigint") {
    return Number.isSafeInteger(Number(cell)) ? Number(cell) : String(cell);
  }
  if (typeof cell === "number") return Number.isFinite(cell) ? cell : String(cell);
  if (cell instanceof Uint8Array) return toBase64(cell);
  if (cell instanceof Date) return cell.toISOString();
  if (Array.isArray(cell)) return cell.map(toPlainJson);
  return isRow(cell) ? mapRow(cell, toPlainJson) : cell;
}

/** Converts a cell to JSON that can be read back exactly. Each array is a `[type, value]` pair. */
export function toTaggedJson(cell: Cell): unknown {
  if (typeof cell === "bigint") return ["integer", String(cell)];
  if (typeof cell === "number") return Number.isFinite(cell) ? cell : ["number", String(cell)];
  if (cell instanceof Uint8Array) return ["bytes", toBase64(cell)];
  if (cell instanceof Date) return ["time", cell.getTime()];
  if (Array.isArray(cell)) return ["list", cell.map(toTaggedJson)];
  return isRow(cell) ? mapRow(cell, toTaggedJson) : cell;
}

/** Reverses {@linkcode toTaggedJson}. Throws for JSON that it could not have written. */
export function fromTaggedJson(json: unknown): Cell {
  if (typeof json !== "object" || json === null) return json as Cell;
  if (!Array.isArray(json)) return mapRow(json as Record<string, unknown>, fromTaggedJson);
  const [type, value] = json;
  if (type === "integer") return BigInt(value);
  if (type === "number") return Number(value);
  if (type === "bytes") return fromBase64(value);
  if (type === "time") return toCell(new Date(value));
  if (type === "list") return value.map(fromTaggedJson);
  throw new TypeError("Unknown tag");
}
