// Builds one row's cell from the runs of its leaf columns.
import type { SchemaTree } from "hyparquet";
import { assembleLists, assembleNested } from "hyparquet/src/assemble.js";
import { getMaxRepetitionLevel } from "hyparquet/src/schema.js";
import { concat } from "../../src/base/bytes.ts";
import { Tensor } from "./input_table.ts";
import type { Decoder, Run } from "./parquet_page.ts";

/** What one leaf column holds of a row. */
export interface LeafRuns {
  readonly decoder: Decoder;
  readonly runs: readonly Run[];
}

/** Any cell, as hyparquet would give it. */
export function toValue(column: SchemaTree, leaves: readonly LeafRuns[]): unknown {
  const assembled = new Map(leaves.map(({ decoder: { pathInSchema, schemaPath }, runs }) => {
    const join = <T>(part: (run: Run) => ArrayLike<T>): T[] =>
      runs.flatMap((run) => Array.from(part(run)));
    const definitions = join((run) => run.definitions);
    const repetitions = join((run) => run.repetitions);
    // A value is a view of its page, which must not be kept alive by it.
    const values = join<unknown>((run) => run.values).map((value) =>
      value instanceof Uint8Array ? new Uint8Array(value) : value
    );
    return [
      pathInSchema.join("."),
      assembleLists([], definitions, repetitions, values, schemaPath),
    ];
  }));
  assembleNested(assembled, column, leaves[0].decoder.parsers);
  return assembled.get(column.element.name)?.[0] ?? null;
}

/** A cell of nested lists of numbers. Gives `undefined` for any other, or one with gaps. */
export function toTensor([leaf, ...others]: readonly LeafRuns[]): Tensor | undefined {
  const { decoder: { schemaPath, type, element }, runs } = leaf;
  const isInteger = type.startsWith("INT") && element.converted_type !== "DECIMAL";
  const isNumber = ["number", "bigint"].includes(typeof runs[0].values[0]);
  const isFull = runs.every(({ values, definitions }) => values.length === definitions.length);
  const depth = getMaxRepetitionLevel(schemaPath);
  if (others.length > 0 || depth === 0 || !isNumber || !isFull) return undefined;

  const repetitions = runs.length === 1
    ? runs[0].repetitions
    : concat(runs.map((run) => run.repetitions));
  const shape = shapeOf(repetitions, depth);
  if (!shape) return undefined;
  const data = new Float32Array(repetitions.length);
  let at = 0;
  for (const { values } of runs) {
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
