import { withTimeout } from "../base/abort.ts";
import { type Bytes, concat } from "../base/bytes.ts";
import { isPermissionError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { debug } from "../base/log.ts";
import { readUntil, readUpTo } from "../base/streams.ts";
import { formatBytes, messageOf } from "../base/text.ts";

/** The part of `fetch` that this package uses. */
export type Fetch = (url: string, init: RequestInit) => Response | Promise<Response>;

/** A reply whose body has been read. */
export interface Reply {
  readonly status: number;
  readonly ok: boolean;
  readonly headers: Headers;
  readonly body: Bytes;
}

/** One request, with the bounds on its reply. */
export interface ExchangeOptions extends Pick<RequestInit, "method" | "headers" | "body"> {
  readonly fetch?: Fetch;
  readonly timeoutMs: number;
  readonly maxBytes: number;
  readonly signal?: AbortSignal;
  /** The text that replaces the URL in the debug log, for a URL whose path is secret. */
  readonly label?: string;
}

/** A failed request, as a retry policy sees it. Its message holds no query string. */
export class ExchangeError extends Error {
  /** The reply, if the server answered with a status that is not a success. */
  readonly reply: Reply | undefined;
  /** Whether another attempt would fail in the same way. */
  readonly isFinal: boolean;

  /** Makes the error for a reply that is not a success. */
  static refused(reply: Reply): ExchangeError {
    return new ExchangeError(`the server answered ${reply.status}`, { reply });
  }

  constructor(message: string, details: { reply?: Reply; isFinal?: boolean } = {}) {
    super(message);
    this.reply = details.reply;
    this.isFinal = details.isFinal ?? false;
  }

  /** The status of the reply, or 0 if there was none. */
  get status(): number {
    return this.reply?.status ?? 0;
  }
}

/** A request that was never sent, because Deno's permissions do not allow its host. */
export class HostNotAllowedError extends ExchangeError {
  constructor(cause: unknown) {
    super(messageOf(cause), { isFinal: true });
    this.cause = cause;
  }
}

/**
 * Parses an address. Returns `undefined` unless it is http(s), because `fetch` can also read local
 * files.
 */
export function toHttpUrl(address: string, base?: string | URL): URL | undefined {
  const url = URL.canParse(address, base) ? new URL(address, base) : undefined;
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/**
 * Sends one request and reads its reply, both within one timeout. It does not follow redirects and
 * does not retry. It rejects with an {@linkcode ExchangeError}, or with the signal's reason.
 */
export async function exchange(url: string, options: ExchangeOptions): Promise<Reply> {
  const { fetch: send = fetch, method = "GET", headers, body, maxBytes } = options;
  const started = Date.now();
  const log = (outcome: string): void =>
    debug(`${method} ${options.label ?? url}: ${outcome} in ${Date.now() - started} ms`);

  async function sendAndRead(signal: AbortSignal): Promise<Reply> {
    // Bun has a five-minute timer of its own, which only `timeout: false` turns off.
    const init = { method, headers, body, signal, redirect: "manual" as const, timeout: false };
    const response = await send(url, init);
    const content = await readBody(response, maxBytes, signal);
    log(`${response.status}, ${formatBytes(content.length)}`);
    return { status: response.status, ok: response.ok, headers: response.headers, body: content };
  }

  try {
    return await withTimeout(sendAndRead, options);
  } catch (error) {
    options.signal?.throwIfAborted();
    if (isPermissionError(error)) throw new HostNotAllowedError(error);
    // The original error is not kept as the cause, because it can quote a signed URL.
    const failure = error instanceof ExchangeError
      ? error
      : new ExchangeError(`the connection failed: ${messageOf(error)}`);
    log(failure.message);
    throw failure;
  }
}

async function readBody(response: Response, maxBytes: number, signal: AbortSignal): Promise<Bytes> {
  const chunks = readUntil<Uint8Array>(response.body ?? [], signal);
  if (!response.ok) {
    // The status already shows the outcome, so a broken or endless body does not matter.
    const start = await readUpTo(chunks, LIMITS.errorReplyBytes).catch(() => concat([]));
    return start.subarray(0, LIMITS.errorReplyBytes);
  }
  const declared = Number(response.headers.get("content-length"));
  if (declared <= maxBytes) {
    // A body whose size is known needs no counting, and reading it in one piece saves a copy.
    const isSizeKnown = declared > 0 && !response.headers.has("content-encoding");
    const body = isSizeKnown
      ? new Uint8Array(await response.arrayBuffer())
      : await readUpTo(chunks, maxBytes);
    if (body.length <= maxBytes) return body;
  }
  response.body?.cancel().catch(() => {});
  const message = `the reply is over the limit of ${formatBytes(maxBytes)}`;
  throw new ExchangeError(message, { isFinal: true });
}
