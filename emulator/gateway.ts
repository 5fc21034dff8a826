import { randomHex } from "../src/base/bytes.ts";
import type { Engine, RequestEnv } from "./service/engine.ts";
import { type Fault, FaultQueue, type Route, type SeenRequest } from "./service/faults.ts";
import { Refusal } from "./service/refusal.ts";

/** What becomes of a request: a reply, a dropped connection, or silence. */
export type Verdict = Response | "drop" | "hang";

/** Answers a request that has got past the gateway. */
export type Backend = (request: Request, context: RequestEnv["Bindings"]) => Promise<Response>;

const CALL_ID = "__modal_function_call_id";
const MAX_SEEN = 100_000;

function routeOf(method: string, { pathname, searchParams }: URL): Route {
  if (searchParams.has(CALL_ID)) return "result";
  if (/^\/v1\/(rollouts|predict)/.test(pathname)) return method === "POST" ? "predict" : "envelope";
  if (pathname.startsWith("/videos/")) return "download";
  if (/^\/v1\/(models|specs)/.test(pathname)) return "catalog";
  if (pathname.startsWith("/v1/billing/")) return "billing";
  return pathname.startsWith("/v1/sessions") ? "session" : "other";
}

/** All that stands before the routes: the key, the rate limit, the host's 303, and faults. */
export class Gateway {
  readonly seen: SeenRequest[] = [];
  readonly faults = new FaultQueue();
  readonly #engine: Engine;
  readonly #backend: Backend;
  readonly #calls = new Map<
    string,
    { redirects: number; readonly reply: Promise<() => Response> }
  >();
  #second = { startedAt: 0, requests: 0 };

  constructor(engine: Engine, backend: Backend) {
    this.#engine = engine;
    this.#backend = backend;
  }

  /** Whether an `Authorization` header will do. */
  accepts(authorization: string | null | undefined): boolean {
    const { apiKey } = this.#engine.options;
    return apiKey === undefined || authorization === `Bearer ${apiKey}`;
  }

  /** Decides what becomes of a request. */
  async handle(request: Request): Promise<Verdict> {
    const url = new URL(request.url);
    const { method } = request;
    const headers = Object.fromEntries(request.headers);
    const seen = {
      route: routeOf(method, url),
      method,
      path: url.pathname,
      headers,
      at: Date.now(),
    };
    if (this.seen.length < MAX_SEEN) this.seen.push(seen);

    const { faults } = this.#engine.options;
    const fault = this.faults.take(seen.route) ??
      (typeof faults === "function" ? faults(seen) : undefined);
    const requestId = `req_${randomHex(24)}`;
    const verdict = await this.#answer(request, requestId, fault ?? {}).catch((error) => {
      if (error instanceof Refusal) return error.toResponse();
      throw error;
    });
    // A client may not see an early answer until its upload has been taken.
    if (request.body && !request.bodyUsed && !fault?.redirects) {
      await request.arrayBuffer().catch(() => {});
    }
    if (typeof verdict === "string") return verdict;
    if (!verdict.headers.has("X-DreamEngine-Request-Id")) {
      verdict.headers.set("X-DreamEngine-Request-Id", requestId);
    }
    verdict.headers.set("X-Dream-Emulator", "1");
    return verdict;
  }

  async #answer(request: Request, requestId: string, fault: Fault): Promise<Verdict> {
    const { status, drop, hang, redirects, truncate, afterDebit = drop || hang } = fault;
    const url = new URL(request.url);
    if (url.pathname.startsWith("/v1/")) this.#admit(request);
    const engineFails = status === 500 && Boolean(afterDebit);
    const work = (sent: Request): Promise<Response> =>
      url.searchParams.has(CALL_ID)
        ? this.#resume(url, sent.method)
        : this.#backend(sent, { requestId, engineFails });

    if (redirects) {
      const { method, headers } = request;
      const body = method === "POST" ? await request.arrayBuffer() : undefined;
      const reply = work(new Request(url, { method, headers, body })).then(repeatable(requestId));
      url.searchParams.set(CALL_ID, `fc-${randomHex(16)}`);
      this.#calls.set(url.searchParams.get(CALL_ID) ?? "", { redirects, reply });
      return await this.#resume(url, "GET");
    }
    if (!status && !drop && !hang) {
      return truncate ? await cutInHalf(await work(request)) : await work(request);
    }

    if (afterDebit) await (await work(request)).body?.cancel();
    if (!status) return drop ? "drop" : "hang";
    if (status === 402) throw this.#engine.shortOf(this.#engine.price(49));
    throw new Refusal(status, "Injected fault", fault.retryAfter);
  }

  #admit(request: Request): void {
    if (!this.accepts(request.headers.get("authorization"))) {
      throw new Refusal(401, "Invalid API key");
    }
    if (Date.now() - this.#second.startedAt >= 1000) {
      this.#second = { startedAt: Date.now(), requests: 0 };
    }
    const { requestsPerSecond = Infinity } = this.#engine.options;
    if (++this.#second.requests > requestsPerSecond) throw new Refusal(429, "Too many requests", 1);
  }

  /** Answers the URL that a 303 gave, which waits for the result and starts no work. */
  async #resume(url: URL, method: string): Promise<Response> {
    const call = this.#calls.get(url.searchParams.get(CALL_ID) ?? "");
    if (!call) throw new Refusal(404, "No such call");
    if (method !== "GET") throw new Refusal(405, "Follow a 303 with a GET");
    if (call.redirects-- <= 0) return (await call.reply)();
    return new Response(null, { status: 303, headers: { Location: url.pathname + url.search } });
  }
}

function repeatable(requestId: string): (response: Response) => Promise<() => Response> {
  return async (response) => {
    const body = await response.arrayBuffer();
    const headers = {
      ...Object.fromEntries(response.headers),
      "x-dreamengine-request-id": requestId,
    };
    return () => new Response(body, { status: response.status, headers });
  };
}

async function cutInHalf(response: Response): Promise<Response> {
  const body = await response.arrayBuffer();
  const { status, headers } = response;
  return new Response(body.slice(0, body.byteLength >> 1), { status, headers });
}
