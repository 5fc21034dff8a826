// A column has the narrowest type that holds all its cells. The JSON type holds any mixture.
import type { SchemaTree } from "hyparquet";
import type { SchemaElement } from "hyparquet-writer";
import { type Cell, cellOf, isRow, type Row, toPlainJson } from "./cell.ts";

/** The types of some columns, in their order. */
export type Columns = ReadonlyMap<string, ColumnType>;

// `float` loses digits, so it is never inferred. Only a writer that asks for it gets it.
type Scalar =
  | "null"
  | "boolean"
  | "int64"
  | "float"
  | "double"
  | "string"
  | "bytes"
  | "timestamp"
  | "json";

/** What a column holds. */
export type ColumnType = Scalar | { readonly list: ColumnType } | { readonly struct: Columns };

// An object with more fields is probably a dictionary. It is stored as JSON, because a struct would
// need a parquet column for each key.
const MAX_FIELDS = 64;

const ELEMENTS: Readonly<Record<Scalar, Partial<SchemaElement>>> = {
  null: { type: "INT32", logical_type: { type: "NULL" } },
  boolean: { type: "BOOLEAN" },
  int64: { type: "INT64" },
  float: { type: "FLOAT" },
  double: { type: "DOUBLE" },
  string: { type: "BYTE_ARRAY", converted_type: "UTF8" },
  bytes: { type: "BYTE_ARRAY" },
  timestamp: { type: "INT64", converted_type: "TIMESTAMP_MILLIS" },
  json: { type: "BYTE_ARRAY", converted_type: "JSON" },
};

/** Whether a column of this type holds the cell exactly. */
export function fits(type: ColumnType, cell: Cell): boolean {
  if (cell === null || type === "json") return true;
  if (typeof type === "object") {
    if ("list" in type) return Array.isArray(cell) && cell.every((each) => fits(type.list, each));
    return isRow(cell) && Object.entries(cell).every(([name, each]) => {
      const field = type.struct.get(name);
      return field !== undefined && fits(field, each);
    });
  }
  if (type !== "double") return type === scalarOf(cell);
  return typeof cell === "number" ||
    (typeof cell === "bigint" && Number.isSafeInteger(Number(cell)));
}

function scalarOf(cell: Cell): Scalar {
  if (typeof cell === "number") return Number.isSafeInteger(cell) ? "int64" : "double";
  if (typeof cell === "bigint") return BigInt.asIntN(64, cell) === cell ? "int64" : "json";
  if (typeof cell === "string") return "string";
  if (typeof cell === "boolean") return "boolean";
  if (cell instanceof Uint8Array) return "bytes";
  return cell instanceof Date ? "timestamp" : "json";
}

/** Returns the type for some cells, which is `earlier` if they all fit that type. */
function inferType(all: readonly Cell[], earlier: ColumnType = "null"): ColumnType {
  const cells = all.filter((cell) => cell !== null);
  if (cells.every((cell) => fits(earlier, cell))) return earlier;
  const nested = typeof earlier === "object" ? earlier : undefined;
  if (cells.every(Array.isArray)) {
    const earlierItem = nested && "list" in nested ? nested.list : undefined;
    return { list: inferType((cells as Cell[][]).flat(), earlierItem) };
  }
  if (cells.every(isRow)) {
    const earlierFields = nested && "struct" in nested ? nested.struct : undefined;
    const struct = inferColumns(cells as Row[], earlierFields);
    return struct.size > 0 && struct.size <= MAX_FIELDS ? { struct } : "json";
  }
  const candidates = [scalarOf(cells[0]), "double"] as const;
  return candidates.find((type) => cells.every((cell) => fits(type, cell))) ?? "json";
}

/** Returns the columns for some rows: the `earlier` ones, widened if needed, then new ones. */
export function inferColumns(rows: readonly Row[], earlier: Columns = new Map()): Columns {
  const names = new Set(earlier.keys());
  for (const row of rows) for (const name in row) names.add(name);
  const cellsOf = (name: string): Cell[] => rows.map((row) => cellOf(row, name));
  return new Map([...names].map((name) => [name, inferType(cellsOf(name), earlier.get(name))]));
}

/**
 * Returns columns that hold these rows and all that the `earlier` columns hold. It returns
 * `earlier` itself if the rows fit it.
 */
export function widenColumns(rows: readonly Row[], earlier: Columns): Columns {
  const changed = [...inferColumns(rows, earlier)].filter(([name, type]) =>
    type !== earlier.get(name)
  );
  const widened = changed.map(([name, type]): [string, ColumnType] => {
    const common = commonType(earlier.get(name) ?? "null", type);
    return [name, rows.every((row) => fits(common, cellOf(row, name))) ? common : "json"];
  });
  return changed.length === 0 ? earlier : new Map([...earlier, ...widened]);
}

function commonType(a: ColumnType, b: ColumnType): ColumnType {
  if (a === b || b === "null") return a;
  if (a === "null") return b;
  if (typeof a === "string" || typeof b === "string") {
    return [a, b].every((type) => type === "int64" || type === "double") ? "double" : "json";
  }
  if ("list" in a && "list" in b) return { list: commonType(a.list, b.list) };
  if ("list" in a || "list" in b) return "json";
  const struct = new Map(a.struct);
  for (const [name, type] of b.struct) {
    struct.set(name, commonType(struct.get(name) ?? "null", type));
  }
  return struct.size <= MAX_FIELDS ? { struct } : "json";
}

/** Converts a cell to the form that the parquet writer takes for its type. */
export function toWritable(type: ColumnType, cell: Cell): unknown {
  if (cell === null) return null;
  if (type === "int64") return BigInt(cell as number);
  if (type === "double") return Number(cell);
  if (type === "json") return toPlainJson(cell);
  if (typeof type === "string") return cell;
  if ("list" in type) return (cell as Cell[]).map((each) => toWritable(type.list, each));
  return Object.fromEntries(
    [...type.struct].map(([name, field]) => [name, toWritable(field, cellOf(cell as Row, name))]),
  );
}

/** Returns the parquet schema of a column, as the flat list that a footer holds. */
export function toElements(name: string, type: ColumnType): SchemaElement[] {
  const element = { name, repetition_type: "OPTIONAL" } as const;
  if (typeof type === "string") return [{ ...element, ...ELEMENTS[type] }];
  if ("list" in type) {
    return [
      { ...element, converted_type: "LIST", num_children: 1 },
      { name: "list", repetition_type: "REPEATED", num_children: 1 },
      ...toElements("element", type.list),
    ];
  }
  const fields = [...type.struct].flatMap(([field, each]) => toElements(field, each));
  return [{ ...element, num_children: type.struct.size }, ...fields];
}

/** Returns the closest of our types for each column of a parquet schema. */
export function columnsOf({ children }: SchemaTree): Columns {
  return new Map(children.map((child) => [child.element.name, typeOf(child)]));
}

function typeOf(node: SchemaTree): ColumnType {
  const { type, converted_type, logical_type } = node.element;
  const logical: string = logical_type?.type ?? converted_type ?? "";
  if (logical === "LIST") {
    const item = node.children[0]?.children[0];
    return { list: item ? typeOf(item) : "null" };
  }
  if (logical === "JSON" || logical.startsWith("MAP")) return "json";
  if (node.children.length > 0) return { struct: columnsOf(node) };
  if (logical === "NULL") return "null";
  if (/^(TIMESTAMP|DATE)/.test(logical) || type === "INT96") return "timestamp";
  if (/^(STRING|UTF8|UUID)$/.test(logical)) return "string";
  if (/^(DECIMAL|FLOAT16)$/.test(logical) || type === "FLOAT" || type === "DOUBLE") {
    return "double";
  }
  if (type === "INT32" || type === "INT64") return "int64";
  return type === "BOOLEAN" ? "boolean" : "bytes";
}
