// Builds cells from slices of leaf columns, which are the flat columns that parquet stores.
import type { SchemaTree } from "hyparquet";
import { assembleLists, assembleNested } from "hyparquet/src/assemble.js";
import { getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import { concat } from "../../src/base/bytes.ts";
import type { Decoder, LeafSlice } from "./parquet_page.ts";
import { Tensor } from "./tensor.ts";

/** The data of one leaf column for the rows that were read, with one slice for each page. */
export interface LeafData {
  readonly decoder: Decoder;
  readonly slices: readonly LeafSlice[];
}

/** Builds one cell of a column for each row that was read, in the form that hyparquet uses. */
export function toValues(column: SchemaTree, leaves: readonly LeafData[]): unknown[] {
  const assembled = new Map(leaves.map(({ decoder: { pathInSchema, schemaPath }, slices }) => {
    const join = <T>(part: (slice: LeafSlice) => ArrayLike<T>): T[] => flatten(slices.map(part));
    const definitions = join((slice) => slice.definitions);
    const repetitions = join((slice) => slice.repetitions);
    // Bytes are copied, because a view would keep its whole page in memory.
    const values = join<unknown>((slice) => slice.values)
      .map((value) => value instanceof Uint8Array ? new Uint8Array(value) : value);
    const lists = assembleLists([], definitions, repetitions, values, schemaPath);
    return [pathInSchema.join("."), lists];
  }));
  assembleNested(assembled, column, leaves[0].decoder.parsers);
  return Array.from(assembled.get(column.element.name) ?? [], (cell) => cell ?? null);
}

// This is many times as fast as `flatMap` with `Array.from`.
function flatten<T>(arrays: readonly ArrayLike<T>[]): T[] {
  const items: T[] = [];
  for (const array of arrays) for (let i = 0; i < array.length; i++) items.push(array[i]);
  return items;
}

/**
 * Builds a tensor from one cell of nested lists of numbers. Returns `undefined` if the cell holds
 * anything else, has nulls or has lists of unequal lengths.
 */
export function toTensor([leaf, ...others]: readonly LeafData[]): Tensor | undefined {
  const { decoder: { schemaPath, type, element }, slices } = leaf;
  const isInteger = type.startsWith("INT") && element.converted_type !== "DECIMAL";
  const isNumber = ["number", "bigint"].includes(typeof slices[0].values[0]);
  const hasNulls = slices.some(({ values, definitions }) => values.length !== definitions.length);
  const depth = getMaxRepetitionLevel(schemaPath);
  if (others.length > 0 || depth === 0 || !isNumber || hasNulls) return undefined;

  const repetitions = concat(slices.map((slice) => slice.repetitions));
  const shape = shapeOf(repetitions, depth);
  if (!shape) return undefined;
  const data = new Float32Array(repetitions.length);
  let offset = 0;
  for (const { values } of slices) {
    const isBigInt = typeof values[0] === "bigint";
    const numbers = isBigInt ? Array.from<unknown, number>(values, Number) : values;
    data.set(numbers as ArrayLike<number>, offset);
    offset += values.length;
  }
  return new Tensor({ data, shape }, isInteger ? "integer" : "float");
}

/** Returns the shape of nested lists, or `undefined` if their lengths are unequal. */
function shapeOf(repetitions: Uint8Array, depth: number): number[] | undefined {
  // A repetition level of n starts a new list on axis n and on every deeper axis. Each list must
  // have as many values as the first list on its axis.
  const strides = new Array<number>(depth).fill(0);
  const starts = new Array<number>(depth).fill(0);
  for (let entry = 1; entry <= repetitions.length; entry++) {
    const level = entry < repetitions.length ? repetitions[entry] : 0;
    for (let axis = level; axis < depth; axis++) {
      if (entry - starts[axis] !== (strides[axis] ||= entry)) return undefined;
      starts[axis] = entry;
    }
  }
  return strides.map((stride, axis) => stride / (strides[axis + 1] ?? 1));
}
