import { sleep } from "../base/abort.ts";
import { DreamError, ServerError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { debug } from "../base/log.ts";
import { redact } from "../base/text.ts";
import { exchange, ExchangeError, type Fetch, isRuntimeFetch, type Reply } from "./exchange.ts";
import { encodeForm, type Payload, toFormData } from "./form.ts";
import { refusalError, requestIdOf } from "./refusal.ts";
import type { ApiRequest, Outcome } from "./request.ts";
import { backoffMs, collectionAttempts, retryAfterMs } from "./retry.ts";
import type { Transport } from "./transport.ts";

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
// The request was turned away before any work.
const BUSY = new Set([429, 503]);
// A proxy lost track of the request, which the engine may have run. The 52x are Cloudflare's.
const LOST = new Set([502, 504, 520, 524]);
// The engine refused the request, or failed and refunded it.
const VERDICTS = new Set([400, 402, 422, 500]);
// A 409 is waited out for at least as long as a cold engine may need.
const COLD_RUN_MS = 120_000;

function payloadOf({ json, form }: ApiRequest, fetch: Fetch | undefined): Payload | undefined {
  if (form) return isRuntimeFetch(fetch) ? encodeForm(form) : toFormData(form);
  return json === undefined
    ? undefined
    : { body: JSON.stringify(json), contentType: "application/json" };
}

/** One request on its way to an answer, through redirects and retries. */
export class Call {
  readonly #transport: Transport;
  readonly #request: ApiRequest;
  readonly #payload: Payload | undefined;
  readonly #timeoutMs: number;
  readonly #isSigned: boolean;
  readonly #firstUrl: URL;
  #url: URL;
  #redirects = 0;
  #attempts = 0;
  /** Failed attempts that count towards the limit. */
  #failures = 0;
  #conflictDeadline: number | undefined;
  /** The POST was answered with a 303: the work is under way, and is now fetched with GETs. */
  #underWay = false;
  #mayHavePaid = false;
  #settle: ((outcome: Outcome) => void) | undefined;

  constructor(transport: Transport, request: ApiRequest) {
    const { baseUrl, fetch, timeoutMs } = transport.config;
    this.#transport = transport;
    this.#request = request;
    this.#payload = payloadOf(request, fetch);
    this.#timeoutMs = request.timeoutMs ?? timeoutMs;
    this.#isSigned = request.target instanceof URL;
    this.#url = this.#firstUrl = new URL(
      this.#isSigned ? request.target : baseUrl + request.target,
    );
  }

  /** Resolves to a 2xx reply. */
  async run(): Promise<Reply> {
    try {
      for (;;) {
        await this.#takeTurn();
        const answer = await this.#attempt();
        if (answer instanceof ExchangeError || !answer.ok) {
          await this.#recover(answer);
          continue;
        }
        this.#account("accepted");
        this.#payload?.free?.();
        return answer;
      }
    } catch (error) {
      this.#account("unknown");
      if (error instanceof DreamError) error.attempts = this.#attempts;
      throw error;
    }
  }

  /** A stop does not keep the call from collecting what it may have paid for. */
  get #stopSignal(): AbortSignal | undefined {
    const { meter, idempotencyKey } = this.#request;
    return this.#underWay || (this.#mayHavePaid && idempotencyKey) ? undefined : meter?.stopSignal;
  }

  #account(outcome: Outcome): void {
    this.#settle?.(outcome);
    this.#settle = undefined;
    if (outcome === "unknown") this.#mayHavePaid = true;
  }

  /** Waits for room in the budget and for the end of any pause. */
  async #takeTurn(): Promise<void> {
    const { meter, signal } = this.#request;
    if (!this.#underWay) this.#settle = await meter?.reserve(this.#stopSignal);
    try {
      if (!this.#isSigned) await this.#transport.resumed(signal, this.#stopSignal);
      signal?.throwIfAborted();
    } catch (error) {
      if (!this.#underWay) this.#account("refused");
      throw error;
    }
  }

  async #attempt(): Promise<Reply | ExchangeError> {
    this.#attempts++;
    try {
      for (;;) {
        const reply = await this.#exchange();
        if (REDIRECTS.has(reply.status)) this.#redirect(reply);
        else if (!reply.ok || (this.#request.isWhole?.(reply) ?? true)) return reply;
        else return new ExchangeError("connection", "the reply was cut short");
      }
    } catch (error) {
      if (error instanceof ExchangeError) return error;
      throw error;
    }
  }

  #exchange(): Promise<Reply> {
    const { method, idempotencyKey, maxBytes, signal } = this.#request;
    const { fetch, baseUrl } = this.#transport.config;
    const isApi = !this.#isSigned && this.#url.origin === new URL(baseUrl).origin;
    const headers = this.#transport.headers(isApi);
    const options = {
      fetch,
      headers,
      signal,
      timeoutMs: this.#timeoutMs,
      maxBytes: maxBytes ?? LIMITS.jsonReplyBytes,
      label: isApi ? undefined : `${this.#url.origin}/…`,
    };
    if (this.#underWay) return exchange(this.#url.href, options);

    if (idempotencyKey) headers["Idempotency-Key"] = idempotencyKey;
    const { body, contentType } = this.#payload ?? {};
    if (contentType) headers["Content-Type"] = contentType;
    return exchange(this.#url.href, { ...options, method, body });
  }

  #redirect(reply: Reply): void {
    const { action, method } = this.#request;
    const refuse = (reason: string): ServerError =>
      new ServerError(`Cannot ${action}: ${reason}`, {
        statusCode: reply.status,
        requestId: requestIdOf(reply),
      });

    const location = reply.headers.get("location");
    const next = location && URL.canParse(location, this.#url) && new URL(location, this.#url);
    if (!next || !/^https?:$/.test(next.protocol)) {
      throw refuse(`the server answered ${reply.status} without an http(s) Location`);
    }
    if (++this.#redirects > LIMITS.redirects) {
      throw refuse(`the server redirected more than ${LIMITS.redirects} times`);
    }
    if (method && !this.#underWay) {
      if (reply.status === 303) {
        this.#underWay = true;
        this.#failures = 0;
      } else if (reply.status < 303 || next.origin !== this.#url.origin) {
        this.#account("refused");
        throw refuse(`the server has moved to ${next.origin}. Use that as the base URL`);
      }
    }
    this.#url = next;
  }

  /** Accounts for a failed attempt, then waits for the next one or throws. */
  async #recover(failure: Reply | ExchangeError): Promise<void> {
    const { action, idempotencyKey, atMostOnce, collects, signal, method } = this.#request;
    const { retry } = this.#transport.config;
    const reply = failure instanceof ExchangeError ? undefined : failure;
    const status = reply?.status ?? 0;
    const isLost = !reply || LOST.has(status);
    const isStillRunning = status === 409 && idempotencyKey !== undefined &&
      Date.now() < (this.#conflictDeadline ??= Date.now() + Math.max(this.#timeoutMs, COLD_RUN_MS));
    if (this.#underWay && isStillRunning) {
      // That 409 is the POST's own answer, which its result URL would only repeat.
      this.#underWay = false;
      this.#url = this.#firstUrl;
    }
    // After a 303, only the engine's own verdict says that nothing was charged.
    if (!this.#underWay || VERDICTS.has(status)) {
      this.#account(isLost || status === 408 ? "unknown" : "refused");
    }
    if (!isStillRunning) this.#failures++;

    const askedMs = reply && retryAfterMs(reply.headers);
    const delayMs = Math.max(askedMs ?? backoffMs(retry, this.#attempts), isStillRunning ? 10 : 0);
    const isBearable = (askedMs ?? 0) <= retry.maxRetryAfterMs;
    const slowsAll = status === 429 || (status === 503 && method && askedMs !== undefined);
    if (slowsAll && isBearable && !this.#isSigned) this.#transport.pause(delayMs);

    const mayPass = failure instanceof ExchangeError
      ? failure.kind !== "size"
      : isLost || BUSY.has(status) || (this.#isSigned && status >= 500);
    const isSafe = this.#underWay || !(isLost && atMostOnce);
    const limit = this.#underWay || collects ? collectionAttempts(retry) : retry.maxAttempts;
    if (!isBearable || !(isStillRunning || (mayPass && isSafe && this.#failures < limit))) {
      throw this.#toError(failure);
    }
    debug(`${action}: waiting ${Math.round(delayMs)} ms before attempt ${this.#attempts + 1}`);
    await sleep(delayMs, signal, this.#stopSignal);
  }

  #toError(failure: Reply | ExchangeError): DreamError {
    const { action, idempotencyKey } = this.#request;
    const { apiKey } = this.#transport.config;
    const { origin, href, pathname } = this.#url;
    if (failure instanceof ExchangeError) {
      const secrets = this.#isSigned ? [href, origin + pathname] : [apiKey];
      return new ServerError(`Cannot ${action} (${origin}): ${redact(failure.message, secrets)}`);
    }
    const statusCode = failure.status;
    // A video host's 403 is not about the key, and its body can quote the signature.
    if (this.#isSigned) {
      return new ServerError(`Cannot ${action}: ${origin} answered ${statusCode}`, { statusCode });
    }
    // Not a `ValidationError`: callers take that 404 for a missing route, and would pay again.
    if (statusCode === 404 && (this.#underWay || (this.#mayHavePaid && idempotencyKey))) {
      return new ServerError(`Cannot ${action}: the server lost track of it (404)`, { statusCode });
    }
    return refusalError(action, failure, apiKey);
  }
}
