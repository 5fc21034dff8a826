// Reads requests as strictly as the engine does. It does not use the client's checks, so that it
// can catch their mistakes.
import { inspectImage } from "../../src/media/image_info.ts";
import { decodeNpy, type NdArray } from "../../src/media/npy.ts";
import { readNpyHeader } from "../../src/media/npy_header.ts";
import type { EmulatedModel } from "./options.ts";
import { invalidField } from "./http_error.ts";

/** The settings of a rollout. */
export interface Settings {
  readonly seed: number;
  readonly numSteps: number | null;
  readonly guidance: number | null;
}

/** A file of actions, and its values. */
export interface Actions extends NdArray<Float32Array> {
  readonly bytes: Uint8Array;
}

type Model = Required<EmulatedModel>;

/** Reads the multipart body of a request. */
export async function readForm(request: Request): Promise<FormData> {
  if (request.headers.get("content-type")?.startsWith("multipart/form-data")) {
    const form = await request.formData().catch(() => undefined);
    if (form) return form;
  }
  throw invalidField("body", "Expected a multipart/form-data body");
}

function readFiles(form: FormData, name: string): Promise<Uint8Array[]> {
  if (!form.has(name)) throw invalidField(name, "Field required");
  return Promise.all(
    form.getAll(name).map(async (part) => {
      if (typeof part === "string" || !part.name) {
        throw invalidField(name, "Expected a file with a name");
      }
      return new Uint8Array(await part.arrayBuffer());
    }),
  );
}

/** Reads a text field. Throws a 422 if it was sent as a file. */
export function readText(form: FormData, name: string): string | undefined {
  const value = form.get(name) ?? undefined;
  if (typeof value === "object") throw invalidField(name, "Expected a text field, received a file");
  return value;
}

/** Runs a parser, and turns any error that it throws into a 422 for the field. */
export function parseField<T>(name: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw invalidField(name, (error as Error).message);
  }
}

/** Reads a frame, which must be a complete PNG or JPEG of the model's size. */
export async function readFrame(form: FormData, name: string, model: Model): Promise<Uint8Array> {
  const [bytes] = await readFiles(form, name);
  const { width, height } = parseField(name, () => inspectImage(bytes));
  if (height === model.resolution[0] && width === model.resolution[1]) return bytes;
  throw invalidField(
    name,
    `Expected a frame of shape (${model.resolution.join(", ")}), received (${height}, ${width})`,
  );
}

/** Throws unless the actions have a shape that the model accepts and only finite values. */
export function checkActions({ data, shape }: NdArray<Float32Array>, model: Model): void {
  const [steps, columns] = shape;
  if (shape.length !== 2 || columns !== model.actionDim || steps === 0 || steps % model.chunkSize) {
    const expected = `(a multiple of ${model.chunkSize}, ${model.actionDim})`;
    throw invalidField("actions", `Expected the shape ${expected}, received (${shape.join(", ")})`);
  }
  if (!data.every(Number.isFinite)) throw invalidField("actions", "Expected finite values");
}

/** Reads and checks every file named `actions`. */
export async function readActions(form: FormData, model: Model): Promise<Actions[]> {
  return (await readFiles(form, "actions")).map((bytes) => {
    const { type, littleEndian } = parseField("actions", () => readNpyHeader(bytes));
    if (type !== "f4" || !littleEndian) {
      throw invalidField("actions", "Expected little-endian float32");
    }
    const array = parseField("actions", () => decodeNpy(bytes));
    checkActions(array, model);
    return { ...array, bytes };
  });
}

/** Checks the settings in a JSON object, and fills in their defaults. */
export function toSettings({ seed, num_steps, guidance }: Record<string, unknown>): Settings {
  const check = (
    name: string,
    value: unknown,
    isValid: (value: number) => boolean,
  ): number | null => {
    if (value === undefined || value === null) return null;
    if (typeof value === "number" && isValid(value)) return value;
    throw invalidField(name, `Not a valid value: ${JSON.stringify(value)}`);
  };
  return {
    seed: check("seed", seed, Number.isInteger) ?? 0,
    numSteps: check("num_steps", num_steps, (steps) => Number.isInteger(steps) && steps > 0),
    guidance: check("guidance", guidance, Number.isFinite),
  };
}

/** Reads and checks the settings in a form's text fields. */
export function readSettings(form: FormData): Settings {
  const [seed, num_steps, guidance] = ["seed", "num_steps", "guidance"].map((name) => {
    const text = readText(form, name);
    return text === undefined ? undefined : Number(text.trim() || NaN);
  });
  return toSettings({ seed, num_steps, guidance });
}

/** Throws unless a request names the active model. */
export function checkModel(slug: unknown, model: Model): void {
  if (slug !== model.slug) {
    throw invalidField("model", `Expected the active model, "${model.slug}"`);
  }
}
