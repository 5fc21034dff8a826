import { checkOptions, is } from "../base/arguments.ts";
import { InputValidationError } from "../base/errors.ts";
import { env, permissionAdvice } from "../base/host.ts";
import { warn } from "../base/log.ts";
import { describe, redact, unpaste } from "../base/text.ts";
import { type Fetch, toHttpUrl } from "./exchange.ts";
import { resolveRetry, type RetryOptions, type RetrySettings } from "./retry.ts";
import type { WebSocketClass } from "./socket.ts";

/** The address of the hosted service. */
export const DEFAULT_BASE_URL = "https://api.dreamengines.run";

/** Options for a `Client`. */
export interface ClientOptions {
  /**
   * The API key. Defaults to `DREAM_API_KEY`, then `DREAM_ENGINE_API_KEY`. If there is none,
   * requests are sent without a key.
   */
  readonly apiKey?: string;
  /** The server's address. Defaults to `DREAM_BASE_URL`, then to the hosted service. */
  readonly baseUrl?: string | URL;
  /** How long one request may take, body included. Defaults to 300,000, to cover a cold start. */
  readonly timeoutMs?: number;
  /** How failed requests are tried again. */
  readonly retry?: RetryOptions;
  /** Sends every request, downloads included. Defaults to the global `fetch`. */
  readonly fetch?: Fetch;
  /** The WebSocket class for sessions. Node 20 has none, so pass the one from the `ws` package. */
  readonly WebSocket?: WebSocketClass;
}

/** Client options with their defaults filled in. */
export interface Config extends Pick<ClientOptions, "apiKey" | "fetch" | "WebSocket"> {
  readonly baseUrl: string;
  readonly timeoutMs: number;
  readonly retry: RetrySettings;
}

const ACTION = "create a client";

/** Checks the options, and takes missing ones from the environment or the defaults. */
export function resolveConfig(options: ClientOptions): Config {
  if (typeof options === "string") {
    throw new InputValidationError(`Cannot ${ACTION} from a string: pass { apiKey } instead`);
  }
  if (Object.hasOwn(Object(options), "clientOptions")) {
    throw new InputValidationError(
      `Cannot ${ACTION} from an emulator. Pass emulator.clientOptions`,
    );
  }
  checkOptions(ACTION, options, {
    apiKey: { expected: "a string", accepts: (key) => typeof key === "string" || key === null },
    baseUrl: { expected: "a URL", accepts: (url) => typeof url === "string" || url instanceof URL },
    timeoutMs: is.positive,
    retry: is.object,
    fetch: is.callable,
    WebSocket: is.callable,
  });
  const apiKey = unpaste(options.apiKey) ?? unpaste(env("DREAM_API_KEY")) ??
    unpaste(env("DREAM_ENGINE_API_KEY"));
  const baseUrl = unpaste(options.baseUrl?.toString()) ?? unpaste(env("DREAM_BASE_URL"));
  if (baseUrl === undefined) warnIfBaseUrlIsUnreadable();
  return {
    apiKey: apiKey && toBearerToken(apiKey),
    baseUrl: toBaseUrl(baseUrl ?? DEFAULT_BASE_URL),
    timeoutMs: options.timeoutMs ?? 300_000,
    retry: resolveRetry(options.retry),
    fetch: options.fetch,
    WebSocket: options.WebSocket,
  };
}

/** The variable may name a free server, and the user would not expect to be charged. */
function warnIfBaseUrlIsUnreadable(): void {
  const advice = permissionAdvice("DREAM_BASE_URL");
  if (!advice) return;
  warn(`Using the paid service, ${DEFAULT_BASE_URL}, because ${advice}, or pass "baseUrl"`);
}

/**
 * Removes a "Bearer" prefix from a pasted key. It refuses characters that a header cannot carry,
 * because `fetch` would print the key in its own error.
 */
function toBearerToken(pasted: string): string {
  const token = pasted.replace(/^Bearer\s+/i, "");
  const position = token.search(/[^\x20-\x7e]/);
  if (position < 0) return token;
  throw new InputValidationError(
    `Cannot use the API key: expected one line of plain text, but character ${position + 1} ` +
      "is a line break or is not ASCII. Copy it again",
  );
}

/** Adds a scheme to a pasted address if it has none, and removes its trailing slash. */
function toBaseUrl(pasted: string): string {
  const isLocal = /^(localhost|127(\.\d+){3}|0\.0\.0\.0|\[::1\])([:/]|$)/i.test(pasted);
  const hasScheme = /^[a-z][a-z\d+.-]*:\//i.test(pasted);
  const text = hasScheme ? pasted : `${isLocal ? "http" : "https"}://${pasted}`;
  const url = toHttpUrl(text);
  if (!url || /\s/.test(text) || url.username || url.password || url.search) {
    throw new InputValidationError(
      "Cannot use the base URL: expected an http or https address with no password and no " +
        `query, such as ${DEFAULT_BASE_URL}, received ${describe(redact(text))}`,
    );
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}
