import { checkOptions, is } from "../base/arguments.ts";
import { DreamError } from "../base/errors.ts";
import type { ApiRequest, CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { parseReply, type Schema } from "./schema.ts";

/** The rules for {@linkcode CallOptions}. */
export const CALL_RULES = { signal: is.signal, timeoutMs: is.positive } as const;

/** Checks options that hold nothing but {@linkcode CallOptions}. */
export function checkCallOptions(action: string, options: CallOptions): CallOptions {
  checkOptions(action, options, CALL_RULES);
  return options;
}

/** Sends a request and parses its JSON reply. */
export async function callJson<T>(
  transport: Transport,
  request: ApiRequest,
  schema: Schema<T>,
): Promise<T> {
  return parseReply(request.action, await transport.send(request), schema);
}

/** Returns the HTTP status of an error, or 0 if it has none. */
export function statusOf(error: unknown): number {
  return error instanceof DreamError ? error.statusCode ?? 0 : 0;
}

/**
 * Escapes text as one segment of a path. "." and ".." get a leading space, because a URL treats
 * them as relative paths even when they are percent-encoded.
 */
export function segment(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replace(/^\.\.?$/, "%20$&");
}
