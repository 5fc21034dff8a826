import * as z from "zod/mini";
import { parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { warn } from "../../src/base/log.ts";
import { count, redact } from "../../src/base/text.ts";
import { VERSION } from "../../src/base/version.ts";
import { exchange, ExchangeError, type Reply, toHttpUrl } from "../../src/http/exchange.ts";
import {
  backoffMs,
  backoffPolicy,
  resolveRetry,
  retry,
  type RetryPolicy,
} from "../../src/http/retry.ts";
import { hubError, requestedWaitMs } from "./hub_refusal.ts";
import { findToken, type HubOptions, resolveEndpoint } from "./hub_settings.ts";

/** Options for a {@linkcode HubConnection}. */
export interface ConnectionOptions extends HubOptions {
  /** Called each time a request waits for the Hub's quota. */
  readonly onWarning?: (message: string) => void;
  /** Ends a wait for the quota, but lets requests finish. */
  readonly waitSignal?: AbortSignal;
}

/** One request to the Hub, or to a signed URL that the Hub returned. */
export interface HubRequest {
  /** The purpose of the request, as it follows "Cannot" in an error message. */
  readonly action: string;
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: BodyInit;
  readonly maxBytes?: number;
  readonly signal?: AbortSignal;
  /** The request may take effect even if it fails, so it is sent again only after a 429. */
  readonly once?: boolean;
  /** What to advise for a status, in place of the usual advice. */
  readonly advice?: Readonly<Record<number, string>>;
  /** Whether to return a reply that is not a success, instead of throwing. */
  readonly accepts?: (reply: Reply) => boolean;
}

/** The last reply of a chain of redirects. */
export interface HubReply extends Reply {
  /** The headers of the first reply in the chain, where the Hub describes a file. */
  readonly firstHeaders: Headers;
  readonly wasRedirected: boolean;
}

/** How requests to the Hub are tried again. */
export const HUB_RETRY = resolveRetry({ maxAttempts: 5, maxRetryAfterMs: 2 * 60 * 60_000 });

const MAX_QUOTA_WAITS = 20;
const DEFAULT_QUOTA_WAIT = resolveRetry({ baseDelayMs: 1000, maxDelayMs: 5 * 60_000 });

/** Sends requests to the Hub. It handles the token, timeouts, redirects, retries and quotas. */
export class HubConnection {
  readonly endpoint: string;
  readonly #options: ConnectionOptions;
  #token: Promise<string | undefined> | undefined;

  constructor(options: ConnectionOptions) {
    this.endpoint = resolveEndpoint(options);
    this.#options = options;
  }

  /**
   * Sends a request to a URL, or to a path on the Hub. It resolves to a successful reply, or to one
   * that `accepts` allows. Any other outcome is a `StorageError`.
   */
  async send(url: string, request: HubRequest): Promise<HubReply> {
    const { action, signal, accepts } = request;
    let token: string | undefined;
    const attempt = async (): Promise<HubReply> => {
      token = await (this.#token ??= findToken(this.#options));
      const reply = await this.#followRedirects(url, request, token);
      if (reply.status === 401 && await this.#hasNewToken(token)) return await attempt();
      if (reply.ok || accepts?.(reply)) return reply;
      throw ExchangeError.refused(reply);
    };
    try {
      return await retry(attempt, this.#policyFor(request), signal);
    } catch (error) {
      if (!(error instanceof ExchangeError)) throw error;
      const refusal = error.reply
        ? hubError(request, error.reply, token)
        : new StorageError(`Cannot ${action}: ${redact(error.message, [token])}`);
      throw Object.assign(refusal, { isTransient: isHubAway(error) });
    }
  }

  /** Sends a POST request with a JSON body. */
  post(url: string, json: object, request: HubRequest): Promise<HubReply> {
    const headers = { "content-type": "application/json", ...request.headers };
    return this.send(url, { ...request, method: "POST", headers, body: JSON.stringify(json) });
  }

  /** Looks for the token again, because a login may be renewed during a long run. */
  async #hasNewToken(refused: string | undefined): Promise<boolean> {
    return await (this.#token = findToken(this.#options)) !== refused;
  }

  /** The retry policy for the Hub. Waits for a quota are counted apart from other failures. */
  #policyFor({ action, once }: HubRequest): RetryPolicy {
    const { onWarning = warn, waitSignal } = this.#options;
    const otherFailures = backoffPolicy(HUB_RETRY, (error) => !once && mayRetry(error));
    let waits = 0;
    return (error, attempt) => {
      const reply = error instanceof ExchangeError ? error.reply : undefined;
      if (reply?.status !== 429) return otherFailures(error, attempt - waits);
      const askedMs = requestedWaitMs(reply) ?? backoffMs(DEFAULT_QUOTA_WAIT, waits + 1);
      if (++waits > MAX_QUOTA_WAITS || askedMs > HUB_RETRY.maxRetryAfterMs) return undefined;
      const delayMs = Math.max(askedMs, backoffMs(HUB_RETRY, waits));
      if (!waitSignal?.aborted) {
        onWarning(`The Hub's quota is used up: waiting ${describeWait(delayMs)} to ${action}`);
      }
      return { delayMs, signal: waitSignal };
    };
  }

  async #followRedirects(start: string, request: HubRequest, token?: string): Promise<HubReply> {
    const { fetch, timeoutMs = 120_000 } = this.#options;
    const { method = "GET", body, maxBytes = LIMITS.jsonReplyBytes, signal } = request;
    let url = toUrl(start.startsWith("/") ? this.endpoint + start : start, this.endpoint);
    let firstHeaders: Headers | undefined;
    for (let hops = 0; hops <= LIMITS.redirects; hops++) {
      const headers = new Headers(request.headers);
      headers.set("user-agent", `dream-engine-js/${VERSION}`);
      if (token && url.origin === new URL(this.endpoint).origin) {
        headers.set("authorization", `Bearer ${token}`);
      }
      const options = { fetch, method, headers, body, timeoutMs, maxBytes, signal };
      const reply = await exchange(url.href, options);
      firstHeaders ??= reply.headers;
      const next = reply.headers.get("location");
      const redirects = method === "GET" ? [301, 302, 303, 307, 308] : [307, 308];
      if (!next || !redirects.includes(reply.status)) {
        return { ...reply, firstHeaders, wasRedirected: hops > 0 };
      }
      url = toUrl(next, url.href);
    }
    const message = `it is redirected more than ${LIMITS.redirects} times`;
    throw new ExchangeError(message, { isFinal: true });
  }
}

function isHubAway({ reply, status, isFinal }: ExchangeError): boolean {
  return reply ? status >= 500 || status === 408 : !isFinal;
}

function mayRetry(error: unknown): boolean {
  if (!(error instanceof ExchangeError)) return false;
  // A signed URL that has expired answers 403, and the next attempt is given a new one.
  return isHubAway(error) || (error.status === 403 && (error.reply as HubReply).wasRedirected);
}

function describeWait(delayMs: number): string {
  const seconds = Math.ceil(delayMs / 1000);
  return seconds < 120 ? count(seconds, "second") : count(Math.ceil(seconds / 60), "minute");
}

function toUrl(address: string, base: string): URL {
  const url = toHttpUrl(address, base);
  if (url) return url;
  throw new ExchangeError("the Hub returned an address that is not an HTTP URL");
}

/** Parses the JSON of a reply, and throws if it does not match the schema. */
export function readReply<T>(action: string, reply: Reply, schema: z.ZodMiniType<T>): T {
  const { success, data } = z.safeParse(schema, parseJson(reply.body));
  if (success) return data;
  throw new StorageError(
    `Cannot ${action}: the reply does not look like the Hub's. Check "endpoint" and HF_ENDPOINT`,
    { statusCode: reply.status },
  );
}
