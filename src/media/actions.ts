import { InputValidationError } from "../base/errors.ts";
import { count, describe } from "../base/text.ts";
import { checkShape, decodeNpy, encodeNpy, type NdArray } from "./npy.ts";
import { formatShape, readNpyHeader } from "./npy_header.ts";

/** What a model requires of its actions. A 0 means that the catalog does not say. */
export interface ActionRules {
  readonly actionDim: number;
  readonly chunkSize: number;
}

/** Actions as the engine takes them: a float32 `.npy` of shape `(count, actionDim)`. */
export interface PreparedActions {
  readonly bytes: Uint8Array;
  readonly count: number;
  /** Says why the values are probably not what the model expects, although they can be sent. */
  readonly warning?: string;
}

const CONVERSION_ADVICE = "For a GR-1, G1, YAM or AgiBot, convert a LeRobot recording with " +
  "--robot, or arrays of joints with actionsFromJoints. See docs/lerobot.md";

// The DreamDojo models have this many columns, and their usual values lie between -2 and 2.
const DREAMDOJO_COLUMNS = 384;
const LARGEST_LIKELY_VALUE = 10;
// One joint that hardly moved in training can have large values after a correct conversion.
const MIN_LARGE_COLUMNS = 3;

/** Makes the error for actions that cannot be used. */
export function actionsError(problem: string): InputValidationError {
  return new InputValidationError(`Cannot use the actions: ${problem}`);
}

/** Checks a shape against the model, and returns its numbers of rows and columns. */
export function checkActionsShape(shape: readonly number[], rules: ActionRules): [number, number] {
  const { actionDim, chunkSize } = rules;
  const axes = shape.length === 3 && shape[0] === 1 ? shape.slice(1) : shape;
  const [rows, columns] = axes;
  if (axes.length !== 2 || columns === 0 || (actionDim > 0 && columns !== actionDim)) {
    throw actionsError(
      `expected the shape (T, ${actionDim || "columns"}), received ${formatShape(shape)}. ` +
        shapeAdvice(axes, actionDim),
    );
  }
  const step = chunkSize || 1;
  if (rows === 0 || rows % step !== 0) {
    const shorter = rows - rows % step;
    const cut = shorter > 0 ? `Cut them to ${shorter} rows, or pad` : "Pad";
    throw actionsError(
      `expected a positive multiple of ${count(step, "row")} (the model's chunk size), ` +
        `received ${rows}. ${cut} them to ${shorter + step} by repeating the last`,
    );
  }
  return [rows, columns];
}

function shapeAdvice(axes: readonly number[], actionDim: number): string {
  if (axes.length === 3) {
    return `If they are chunks of one episode, join them with reshape(-1, ${axes[2]}). ` +
      "Use predictBatch for several sequences, or save each on its own";
  }
  if (axes.length === 1 && axes[0] === actionDim) {
    return "That is one step: gather all the steps of an episode in one array, or in one table cell";
  }
  if (axes.length !== 2) return "Reshape them to one row per step";
  if (axes[0] === actionDim) return "Transpose them";
  return "Raw joint values must be converted to the model's columns first; padding is not enough. " +
    CONVERSION_ADVICE;
}

/** Checks actions against the model, and converts them to the one form that the engine takes. */
export function prepareActions(input: Uint8Array | NdArray, rules: ActionRules): PreparedActions {
  if (input instanceof Uint8Array) {
    // The shape is checked first, so that a wrong array is never decoded.
    checkActionsShape(readNpyHeader(input).shape, rules);
    return prepareActions(decodeNpy(input), rules);
  }
  checkShape("use the actions", input);
  const shape = checkActionsShape(input.shape, rules);
  const data = input.data instanceof Float32Array
    ? input.data
    : Float32Array.from(input.data, toNumber);
  checkFinite(data, shape[1]);
  const warning = describeLargeValues(data, shape[1]);
  return { bytes: encodeNpy({ data, shape }), count: shape[0], warning };
}

/** Returns a warning if the values look like joint angles that were never converted. */
function describeLargeValues(data: Float32Array, columns: number): string | undefined {
  if (columns !== DREAMDOJO_COLUMNS) return undefined;
  const largeColumns = new Set<number>();
  for (let i = 0; i < data.length; i++) {
    if (Math.abs(data[i]) <= LARGEST_LIKELY_VALUE) continue;
    if (largeColumns.add(i % columns).size < MIN_LARGE_COLUMNS) continue;
    return `Its actions have values such as ${Math.round(data[i])}, but the model takes scaled ` +
      `changes of about -2 to 2. If they are joint angles, the video will be useless. ` +
      CONVERSION_ADVICE;
  }
}

function checkFinite(data: Float32Array, columns: number): void {
  for (let i = 0; i < data.length; i++) {
    if (Number.isFinite(data[i])) continue;
    throw actionsError(
      `expected finite float32 values, received ${data[i]} at row ${Math.floor(i / columns)}, ` +
        `column ${i % columns}. Replace it, or leave this episode out`,
    );
  }
}

// Other types are refused, because `Number(null)` would silently become 0.
function toNumber(value: unknown): number {
  if (typeof value === "number" || typeof value === "bigint") return Number(value);
  throw actionsError(`expected only numbers, received ${describe(value)}. Replace it with one`);
}

function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value);
}

/** Flattens nested arrays of numbers. Throws unless all rows have the same length. */
export function flatten(nested: ArrayLike<unknown>): NdArray<Float32Array> {
  const shape: number[] = [];
  for (let level: unknown = nested; isList(level) && shape.length < 5; level = level[0]) {
    shape.push(level.length);
  }
  const rows: ArrayLike<unknown>[] = [];
  function collect(level: unknown, axis: number): void {
    if (!isList(level) || level.length !== shape[axis]) {
      throw actionsError(
        `expected every row to have ${count(shape[axis], "value")}, received ` +
          `${isList(level) ? `one with ${level.length}` : describe(level)}. Make them equal`,
      );
    }
    if (axis === shape.length - 1) rows.push(level);
    else for (let i = 0; i < level.length; i++) collect(level[i], axis + 1);
  }
  collect(nested, 0);

  const data = new Float32Array(rows.length * shape[shape.length - 1]);
  let at = 0;
  for (const row of rows) for (let i = 0; i < row.length; i++) data[at++] = toNumber(row[i]);
  return { data, shape };
}
