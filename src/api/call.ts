import { checkOptions, is } from "../base/arguments.ts";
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

/** Sends a request and parses the JSON that answers it. */
export async function callJson<T>(
  transport: Transport,
  request: ApiRequest,
  schema: Schema<T>,
): Promise<T> {
  return parseReply(request.action, await transport.send(request), schema);
}

/** Makes text one segment of a path. A URL would resolve "." and "..", however they are spelled. */
export function segment(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replace(/^\.\.?$/, "%20$&");
}
