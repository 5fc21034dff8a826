import { abortable, onAbort, startTimer } from "../base/abort.ts";
import { type Bytes, concat } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import { debug } from "../base/log.ts";
import { markUnshared } from "../base/memory.ts";
import { formatBytes, messageOf } from "../base/text.ts";

/** The part of `fetch` that this package uses. */
export type Fetch = (url: string, init: RequestInit) => Response | Promise<Response>;

// A wrapper may be in place before this loads. Only its name gives it away.
const runtimeFetch = globalThis.fetch?.name === "fetch" ? globalThis.fetch : undefined;

/** Whether requests go straight to the runtime, with no code of the user's on the way. */
export function isRuntimeFetch(given: Fetch | undefined): boolean {
  return (given ?? fetch) === runtimeFetch;
}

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
  /** What to call the URL in the debug log, if its path is a secret too. */
  readonly label?: string;
}

/** An exchange that gave no usable reply. Its message holds no query string. */
export class ExchangeError extends Error {
  readonly kind: "connection" | "timeout" | "size";

  constructor(kind: ExchangeError["kind"], message: string) {
    super(message);
    this.kind = kind;
  }
}

/**
 * Sends one request and reads its reply under one timeout. It follows no redirect and tries
 * nothing again. It rejects with an {@linkcode ExchangeError}, or with the signal's reason.
 */
export async function exchange(url: string, options: ExchangeOptions): Promise<Reply> {
  const { fetch: send = fetch, method = "GET", headers, body, timeoutMs, maxBytes } = options;
  options.signal?.throwIfAborted();

  const controller = new AbortController();
  const { signal } = controller;
  const unwatch = onAbort(options.signal, (reason) => controller.abort(reason));
  const cancelTimer = startTimer(timeoutMs, () => {
    controller.abort(new ExchangeError("timeout", `timed out after ${timeoutMs / 1000} s`));
  });
  const started = Date.now();
  const log = (outcome: string): void =>
    debug(`${method} ${options.label ?? url}: ${outcome} in ${Date.now() - started} ms`);

  try {
    // Bun has a five-minute timer of its own, which only `timeout: false` lifts.
    const init = { method, headers, body, signal, redirect: "manual" as const, timeout: false };
    const response = await abortable(Promise.resolve(send(url, init)), signal);
    const { status, ok } = response;
    const reply = { status, ok, headers: response.headers };
    const content = await abortable(readBody(response, maxBytes, signal), signal);
    log(`${status}, ${formatBytes(content.length)}`);
    return { ...reply, body: isRuntimeFetch(send) ? markUnshared(content) : content };
  } catch (thrown) {
    options.signal?.throwIfAborted();
    const error = signal.aborted ? signal.reason : thrown;
    // The raw error is not kept as a cause: it can quote a signed URL.
    const failure = error instanceof ExchangeError
      ? error
      : new ExchangeError("connection", `the connection failed: ${messageOf(error)}`);
    log(failure.message);
    controller.abort();
    throw failure;
  } finally {
    cancelTimer();
    unwatch();
  }
}

async function readBody(response: Response, maxBytes: number, signal: AbortSignal): Promise<Bytes> {
  if (!response.ok) {
    // The status has told the outcome already, so a broken or endless body changes nothing.
    const start = await readUpTo(response, LIMITS.errorReplyBytes, signal).catch(() => concat([]));
    return start.subarray(0, LIMITS.errorReplyBytes);
  }
  const declared = Number(response.headers.get("content-length"));
  if (declared <= maxBytes) {
    const isBounded = declared > 0 && !response.headers.has("content-encoding");
    const body = isBounded
      ? new Uint8Array(await response.arrayBuffer())
      : await readUpTo(response, maxBytes, signal);
    if (body.length <= maxBytes) return body;
  }
  response.body?.cancel().catch(() => {});
  throw new ExchangeError("size", `the reply is over the limit of ${formatBytes(maxBytes)}`);
}

/** Reads until the body ends or passes the limit. */
async function readUpTo(response: Response, limit: number, signal: AbortSignal): Promise<Bytes> {
  const reader = response.body?.getReader();
  const chunks: Uint8Array[] = [];
  if (!reader) return concat(chunks);
  const cancel = (): void => void reader.cancel().catch(() => {});
  const unwatch = onAbort(signal, cancel);
  try {
    for (let size = 0; size <= limit;) {
      const { done, value } = await reader.read();
      if (done) break;
      chunks.push(value);
      size += value.length;
    }
    return concat(chunks);
  } finally {
    unwatch();
    cancel();
  }
}
