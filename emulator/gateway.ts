import { randomHex } from "../src/base/bytes.ts";
import type { Engine, RequestEnv } from "./service/engine.ts";
import { type Fault, FaultQueue, type Route, type SeenRequest } from "./service/faults.ts";
import { HttpError } from "./service/http_error.ts";

/** The result of a request: a reply, a dropped connection, or no answer at all. */
export type Outcome = Response | "drop" | "hang";

/** Answers a request that the gateway has let through. */
export type Backend = (request: Request, context: RequestEnv["Bindings"]) => Promise<Response>;

/** A request that was answered with a 303, and whose result is fetched from the new URL. */
interface RedirectedCall {
  redirectsLeft: number;
  /** Resolves to a function that returns a new copy of the reply. */
  readonly reply: Promise<() => Response>;
}

const CALL_ID_PARAM = "__modal_function_call_id";
const PREEMPTED = "modal-http: internal error: the container was preempted\n";
const MAX_RECORDED_REQUESTS = 100_000;

function routeOf(method: string, { pathname, searchParams }: URL): Route {
  if (searchParams.has(CALL_ID_PARAM)) return "result";
  if (/^\/v1\/(rollouts|predict)/.test(pathname)) return method === "POST" ? "predict" : "envelope";
  if (pathname.startsWith("/videos/")) return "download";
  if (/^\/v1\/(models|specs)/.test(pathname)) return "catalog";
  if (pathname.startsWith("/v1/billing/")) return "billing";
  return pathname.startsWith("/v1/sessions") ? "session" : "other";
}

/**
 * Runs before the routes. It checks the API key and the rate limit, and applies faults, including
 * the 303 redirects that the real host sends.
 */
export class Gateway {
  readonly seen: SeenRequest[] = [];
  readonly faults = new FaultQueue();
  readonly #engine: Engine;
  readonly #backend: Backend;
  readonly #calls = new Map<string, RedirectedCall>();
  #rateWindow = { startedAt: 0, requests: 0 };

  constructor(engine: Engine, backend: Backend) {
    this.#engine = engine;
    this.#backend = backend;
  }

  /** Whether an `Authorization` header has a key that the emulator accepts. */
  isAuthorized(authorization: string | null | undefined): boolean {
    const { apiKey } = this.#engine.options;
    return apiKey === undefined || authorization === `Bearer ${apiKey}`;
  }

  /** Records a request and answers it, applying any fault that is due. */
  async handle(request: Request): Promise<Outcome> {
    const fault = this.#nextFault(this.#record(request));
    const requestId = `req_${randomHex(24)}`;
    const outcome = await this.#answer(request, requestId, fault ?? {}).catch((error) => {
      if (error instanceof HttpError) return error.toResponse();
      throw error;
    });
    // A client may not see an early reply until the server has read its whole upload.
    if (request.body && !request.bodyUsed && !fault?.redirects) {
      await request.arrayBuffer().catch(() => {});
    }
    if (typeof outcome === "string") return outcome;
    if (!outcome.headers.has("X-DreamEngine-Request-Id")) {
      outcome.headers.set("X-DreamEngine-Request-Id", requestId);
    }
    outcome.headers.set("X-Dream-Emulator", "1");
    return outcome;
  }

  #record(request: Request): SeenRequest {
    const url = new URL(request.url);
    const seen = {
      route: routeOf(request.method, url),
      method: request.method,
      path: url.pathname,
      headers: Object.fromEntries(request.headers),
      at: Date.now(),
    };
    if (this.seen.length < MAX_RECORDED_REQUESTS) this.seen.push(seen);
    return seen;
  }

  #nextFault(request: SeenRequest): Fault | undefined {
    const { faults } = this.#engine.options;
    return this.faults.take(request.route) ??
      (typeof faults === "function" ? faults(request) : undefined);
  }

  async #answer(request: Request, requestId: string, fault: Fault): Promise<Outcome> {
    const { status, drop, hang, preempt, redirects, truncate } = fault;
    const { afterDebit = drop || hang || preempt } = fault;
    if (new URL(request.url).pathname.startsWith("/v1/")) this.#checkKeyAndRate(request);
    const context = { requestId, engineFails: status === 500 && Boolean(afterDebit) };

    if (redirects) return await this.#startRedirectedCall(request, context, redirects);
    if (!status && !drop && !hang && !preempt) {
      const response = await this.#forward(request, context);
      return truncate ? await cutInHalf(response) : response;
    }

    if (afterDebit) await (await this.#forward(request, context)).body?.cancel();
    if (preempt) return new Response(PREEMPTED, { status: 500 });
    if (!status) return drop ? "drop" : "hang";
    if (status === 402) throw this.#engine.insufficientCreditsError(this.#engine.price(49));
    throw new HttpError(status, "Injected fault", fault.retryAfter);
  }

  #checkKeyAndRate(request: Request): void {
    if (!this.isAuthorized(request.headers.get("authorization"))) {
      throw new HttpError(401, "Invalid API key");
    }
    if (Date.now() - this.#rateWindow.startedAt >= 1000) {
      this.#rateWindow = { startedAt: Date.now(), requests: 0 };
    }
    const { requestsPerSecond = Infinity } = this.#engine.options;
    if (++this.#rateWindow.requests > requestsPerSecond) {
      throw new HttpError(429, "Too many requests", 1);
    }
  }

  /** Passes a request to the routes, unless it follows a 303. */
  #forward(request: Request, context: RequestEnv["Bindings"]): Promise<Response> {
    const url = new URL(request.url);
    return url.searchParams.has(CALL_ID_PARAM)
      ? this.#answerRedirectedCall(url, request.method)
      : this.#backend(request, context);
  }

  /** Starts a request's work in the background, and answers with the first 303. */
  async #startRedirectedCall(
    request: Request,
    context: RequestEnv["Bindings"],
    redirects: number,
  ): Promise<Response> {
    const { method, headers } = request;
    const url = new URL(request.url);
    const body = method === "POST" ? await request.arrayBuffer() : undefined;
    const reply = this.#forward(new Request(url, { method, headers, body }), context)
      .then((response) => bufferResponse(response, context.requestId));
    const callId = `fc-${randomHex(16)}`;
    this.#calls.set(callId, { redirectsLeft: redirects, reply });
    url.searchParams.set(CALL_ID_PARAM, callId);
    return await this.#answerRedirectedCall(url, "GET");
  }

  /** Answers the URL from a 303 with another 303, or waits for the result. It starts no work. */
  async #answerRedirectedCall(url: URL, method: string): Promise<Response> {
    const call = this.#calls.get(url.searchParams.get(CALL_ID_PARAM) ?? "");
    if (!call) throw new HttpError(404, "No such call");
    if (method !== "GET") throw new HttpError(405, "Follow a 303 with a GET");
    if (call.redirectsLeft-- <= 0) return (await call.reply)();
    return new Response(null, { status: 303, headers: { Location: url.pathname + url.search } });
  }
}

/** Reads a reply into memory. Resolves to a function that returns a new copy at each call. */
async function bufferResponse(response: Response, requestId: string): Promise<() => Response> {
  const body = await response.arrayBuffer();
  const headers = {
    ...Object.fromEntries(response.headers),
    "x-dreamengine-request-id": requestId,
  };
  return () => new Response(body, { status: response.status, headers });
}

async function cutInHalf(response: Response): Promise<Response> {
  const body = await response.arrayBuffer();
  const { status, headers } = response;
  return new Response(body.slice(0, body.byteLength >> 1), { status, headers });
}
