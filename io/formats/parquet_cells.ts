// Builds one row's cell from the slices of its leaf columns.
import type { SchemaTree } from "hyparquet";
import { assembleLists, assembleNested } from "hyparquet/src/assemble.js";
import { getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import { concat } from "../../src/base/bytes.ts";
import { Tensor } from "./input_table.ts";
import type { Decoder, LeafSlice } from "./parquet_page.ts";

/** What one leaf column holds of a row. */
export interface LeafData {
  readonly decoder: Decoder;
  readonly slices: readonly LeafSlice[];
}

/** Builds the cells of a column, one for each row that was read, as hyparquet would give them. */
export function toValues(column: SchemaTree, leaves: readonly LeafData[]): unknown[] {
  const assembled = new Map(leaves.map(({ decoder: { pathInSchema, schemaPath }, slices }) => {
    const join = <T>(part: (run: LeafSlice) => ArrayLike<T>): T[] =>
      slices.flatMap((slice) => Array.from(part(slice)));
    const definitions = join((slice) => slice.definitions);
    const repetitions = join((slice) => slice.repetitions);
    // A value is a view of its page, which must not be kept alive by it.
    const values = join<unknown>((slice) => slice.values).map((value) =>
      value instanceof Uint8Array ? new Uint8Array(value) : value
    );
    return [
      pathInSchema.join("."),
      assembleLists([], definitions, repetitions, values, schemaPath),
    ];
  }));
  assembleNested(assembled, column, leaves[0].decoder.parsers);
  return Array.from(assembled.get(column.element.name) ?? [], (cell) => cell ?? null);
}

/** A cell of nested lists of numbers. Gives `undefined` for any other, or one with gaps. */
export function toTensor([leaf, ...others]: readonly LeafData[]): Tensor | undefined {
  const { decoder: { schemaPath, type, element }, slices } = leaf;
  const isInteger = type.startsWith("INT") && element.converted_type !== "DECIMAL";
  const isNumber = ["number", "bigint"].includes(typeof slices[0].values[0]);
  const isFull = slices.every(({ values, definitions }) => values.length === definitions.length);
  const depth = getMaxRepetitionLevel(schemaPath);
  if (others.length > 0 || depth === 0 || !isNumber || !isFull) return undefined;

  const repetitions = slices.length === 1
    ? slices[0].repetitions
    : concat(slices.map((slice) => slice.repetitions));
  const shape = shapeOf(repetitions, depth);
  if (!shape) return undefined;
  const data = new Float32Array(repetitions.length);
  let at = 0;
  for (const { values } of slices) {
    const numbers = typeof values[0] === "bigint"
      ? Array.from<unknown, number>(values, Number)
      : values;
    data.set(numbers as ArrayLike<number>, at);
    at += values.length;
  }
  return new Tensor({ data, shape }, isInteger);
}

/** Gives `undefined` for lists of unequal lengths. */
function shapeOf(repetitions: Uint8Array, depth: number): number[] | undefined {
  // A list at a depth starts wherever the level is no deeper, and all must be as long as the first.
  const strides = new Array<number>(depth).fill(0);
  const starts = new Array<number>(depth).fill(0);
  for (let place = 1; place <= repetitions.length; place++) {
    const level = place < repetitions.length ? repetitions[place] : 0;
    for (let axis = level; axis < depth; axis++) {
      if (place - starts[axis] !== (strides[axis] ||= place)) return undefined;
      starts[axis] = place;
    }
  }
  return strides.map((stride, axis) => stride / (strides[axis + 1] ?? 1));
}
