// Reads frames and actions in every form that callers may pass, and checks them with `media/`.
import { asBytes } from "../base/bytes.ts";
import { InputValidationError } from "../base/errors.ts";
import { readInput } from "../base/files.ts";
import { LIMITS } from "../base/limits.ts";
import {
  type ActionRules,
  actionsError,
  flatten,
  prepareActions,
  type PreparedActions,
} from "../media/actions.ts";
import { type FrameRules, prepareFrame } from "../media/frame.ts";
import { frameError } from "../media/image_info.ts";
import { checkShape, decodeNpy, type NdArray } from "../media/npy.ts";
import { formatShape } from "../media/npy_header.ts";
import type { Pixels } from "../media/pixels.ts";
import { describe } from "../base/text.ts";

/** The content of a file: its bytes, a `Blob`, a path or a `file:` URL. */
export type FileInput = Uint8Array | ArrayBuffer | Blob | string | URL;

/** A start frame: a PNG or JPEG file, an `ImageData`, or pixels with a shape. */
export type FrameInput = FileInput | Pixels;

/** Actions: a `.npy` file, rows of numbers, a flat typed array, or values with a shape. */
export type ActionsInput =
  | FileInput
  | NdArray
  | readonly ArrayLike<number>[]
  | Float32Array
  | Float64Array;

/** Several sequences of actions: a list of them, or one `(K, T, columns)` array or file. */
export type BatchActionsInput = readonly ActionsInput[] | FileInput | NdArray;

/** Reads a {@linkcode FileInput}. Resolves to `undefined` for any other kind of input. */
async function readFileInput(
  name: "frame" | "actions",
  input: unknown,
): Promise<Uint8Array | undefined> {
  if (input instanceof Uint8Array || input instanceof ArrayBuffer) return asBytes(input);
  if (typeof input !== "string" && !(input instanceof URL) && !(input instanceof Blob)) return;
  return await readInput(name, input, name === "frame" ? LIMITS.frameBytes : LIMITS.npyBytes);
}

/** Checks a frame against the model, and resolves to the bytes to send. */
export async function resolveFrame(input: FrameInput, rules: FrameRules): Promise<Uint8Array> {
  const frame = await readFileInput("frame", input) ?? ("data" in Object(input) && input as Pixels);
  if (frame) return await prepareFrame(frame, rules);
  throw frameError(
    "expected PNG or JPEG bytes, a Blob, a path, an ImageData or { data, shape }, " +
      `received ${describe(input)}`,
  );
}

async function toNpyOrArray(input: unknown, actionDim: number): Promise<Uint8Array | NdArray> {
  const file = await readFileInput("actions", input);
  if (file) return file;
  if ("data" in Object(input)) return input as NdArray;
  if (Array.isArray(input)) return flatten(input);
  if (ArrayBuffer.isView(input) && !(input instanceof DataView)) {
    const data = input as Float32Array;
    const rows = data.length / actionDim;
    if (Number.isInteger(rows)) return { data, shape: [rows, actionDim] };
    throw actionsError(
      `expected whole rows of ${actionDim || "a known number of"} columns, ` +
        `received ${data.length} values. Pass { data, shape }`,
    );
  }
  throw actionsError(
    "expected rows of numbers, a typed array, { data, shape }, .npy bytes, a Blob or a path, " +
      `received ${describe(input)}`,
  );
}

/** Checks actions against the model, and resolves to the bytes to send. */
export async function resolveActions(
  input: ActionsInput,
  rules: ActionRules,
): Promise<PreparedActions> {
  return prepareActions(await toNpyOrArray(input, rules.actionDim), rules);
}

/** Checks each sequence of a batch. An error names the index of the sequence that failed. */
export async function resolveBatch(
  input: BatchActionsInput,
  rules: ActionRules,
): Promise<PreparedActions[]> {
  const sequences = Array.isArray(input)
    ? input
    : splitBatch(await toNpyOrArray(input, rules.actionDim));
  if (sequences.length === 0) throw actionsError("expected at least one sequence, received none");
  const prepared: PreparedActions[] = [];
  for (const [index, sequence] of sequences.entries()) {
    try {
      prepared.push(await resolveActions(sequence, rules));
    } catch (error) {
      throw new InputValidationError(`actions[${index}]: ${(error as Error).message}`);
    }
  }
  return prepared;
}

function splitBatch(input: Uint8Array | NdArray): NdArray[] {
  const array = input instanceof Uint8Array ? decodeNpy(input) : input;
  checkShape("use the actions", array);
  const [count, rows, columns] = array.shape;
  if (array.shape.length !== 3 || array.data.length === 0) {
    throw actionsError(
      `expected a batch shaped (K, T, columns), received ${formatShape(array.shape)}. ` +
        "Use predict for one sequence",
    );
  }
  const size = rows * columns;
  return Array.from({ length: count }, (_, k) => ({
    data: Array.prototype.slice.call(array.data, k * size, (k + 1) * size),
    shape: [rows, columns],
  }));
}
