// Any field of a reply may be missing or null, and one unexpected value must not lose a paid video.
// So each field falls back to a default, and unknown fields are dropped.
import * as z from "zod/mini";
import { parseJson } from "../base/bytes.ts";
import { ServerError } from "../base/errors.ts";
import type { Reply } from "../http/exchange.ts";
import { requestIdOf } from "../http/refusal.ts";
import { describeContent } from "../media/sniff.ts";
import { redact } from "../base/text.ts";

/** A schema that parses a value into a `T`. */
export type Schema<T> = z.ZodMiniType<T>;

/** Makes a schema that returns `fallback` when a field is missing or invalid. */
export function or<T, F>(schema: Schema<T>, fallback: F): Schema<T | F> {
  return z.catch(schema as Schema<T | F>, fallback);
}

// Numbers arrive as text in headers, and a server may send them as text in JSON too.
const numeric = z.pipe(
  z.transform((value) => typeof value === "string" && value.trim() ? Number(value) : value),
  z.number(),
);

/** A string, or `""`. */
export const text: Schema<string> = or(z.string(), "");
/** A string, or `null`. */
export const maybeText: Schema<string | null> = or(z.string(), null);
/** A number, or 0. */
export const number: Schema<number> = or(numeric, 0);
/** A number, or `null`. */
export const maybeNumber: Schema<number | null> = or(numeric, null);
/** A boolean, or `false`. */
export const flag: Schema<boolean> = z.transform((value) => value === true);
/** Height and width, or zeros. */
export const resolution: Schema<[number, number]> = z.pipe(
  or(z.array(numeric), []),
  z.transform(([height = 0, width = 0]): [number, number] => [height, width]),
);

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Any object, with its fields left as they are. */
export const anyObject: Schema<Record<string, unknown>> = z.looseObject({});

/** A list. A missing or null list is read as empty, but any other invalid value is an error. */
export function listOf<T>(item: Schema<T>): Schema<T[]> {
  return z.pipe(z.transform((value): unknown[] => value as unknown[] ?? []), z.array(item));
}

function withCamelCaseKeys(value: unknown): unknown {
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, field]) => [camelCase(key), field]));
}

function camelCase(name: string): string {
  return name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

/** An object whose field names are converted from the server's snake case to camel case. */
export function fields<Shape extends Record<string, Schema<unknown>>>(
  shape: Shape,
): Schema<{ [K in keyof Shape]: z.output<Shape[K]> }> {
  return z.pipe(z.transform(withCamelCaseKeys), z.object(shape)) as unknown as Schema<never>;
}

/** Reads a missing object as one with no fields. */
export function orEmpty<T>(schema: Schema<T>): Schema<T> {
  return z.transform((value) => z.parse(schema, isRecord(value) ? value : {}));
}

/** Parses the JSON of a reply, or throws a `ServerError`. */
export function parseReply<T>(action: string, reply: Reply, schema: Schema<T>): T {
  const json = parseJson(reply.body);
  const parsed = z.safeParse(schema, json);
  if (parsed.success) return parsed.data;
  const path = parsed.error.issues[0].path.join(".");
  const received = json === undefined
    ? redact(describeContent(reply.body))
    : `JSON of another shape${path && ` at "${path}"`}`;
  throw new ServerError(
    `Cannot ${action}: expected the engine's JSON, received ${received}. Check the base URL`,
    { statusCode: reply.status, requestId: requestIdOf(reply) },
  );
}
