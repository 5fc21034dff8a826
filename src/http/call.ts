import { DreamError, ServerError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { debug } from "../base/log.ts";
import { redact } from "../base/text.ts";
import { exchange, ExchangeError, type Reply, toHttpUrl } from "./exchange.ts";
import { isReplyLost, isServerAway, isUncharged, outcomeOf } from "./failure.ts";
import { toFormData } from "./form.ts";
import { refusalError, requestIdOf } from "./refusal.ts";
import type { ApiRequest, Outcome, Settle } from "./request.ts";
import {
  backoffMs,
  freeAttempts,
  retry,
  retryAfterMs,
  type RetryPolicy,
  type Wait,
} from "./retry.ts";
import type { Transport } from "./transport.ts";

const REDIRECTS = [301, 302, 303, 307, 308];
// With these statuses, the server turned the request away before doing any work.
const BUSY = [429, 503];
// A 409 is retried for at least as long as an engine may need from a cold start.
const COLD_RUN_MS = 120_000;
// A 5xx that asks for a longer wait than this shows an outage, and not a busy moment.
const LONG_OUTAGE_MS = 15_000;

/** Sends one request to the engine or its video host, through redirects and retries. */
export class Call {
  readonly #transport: Transport;
  readonly #request: ApiRequest;
  readonly #body: BodyInit | undefined;
  readonly #timeoutMs: number;
  readonly #isSignedUrl: boolean;
  readonly #firstUrl: URL;
  #url: URL;
  #redirects = 0;
  #attempts = 0;
  /** The failed attempts that count towards the limit. */
  #failures = 0;
  /** The time until which a 409 is taken to mean that an earlier attempt is still running. */
  #conflictDeadline: number | undefined;
  /** Whether the POST got a 303. If so, the work has started, and GETs wait for its result. */
  #isFetchingResult = false;
  #mayHavePaid = false;
  /** Reports the outcome of the current attempt to the meter. */
  #settle: Settle | undefined;

  constructor(transport: Transport, request: ApiRequest) {
    const { target, form, json, timeoutMs } = request;
    this.#transport = transport;
    this.#request = request;
    this.#body = form ? toFormData(form) : JSON.stringify(json);
    this.#timeoutMs = timeoutMs ?? transport.config.timeoutMs;
    this.#isSignedUrl = target instanceof URL;
    this.#firstUrl = new URL(this.#isSignedUrl ? target : transport.config.baseUrl + target);
    this.#url = this.#firstUrl;
  }

  /** Resolves to a 2xx reply. */
  async run(): Promise<Reply> {
    try {
      const attempt = (): Promise<Reply> => this.#attempt().catch(this.#noteFailure);
      const reply = await retry(attempt, this.#policy, this.#request.signal);
      this.#account("accepted");
      return reply;
    } catch (thrown) {
      const error = thrown instanceof ExchangeError ? this.#explain(thrown) : thrown;
      this.#account("unknown", error instanceof DreamError ? error : undefined);
      if (error instanceof DreamError) error.attempts = this.#attempts;
      throw error;
    }
  }

  /**
   * The signal that stops a run from buying. A call that may have paid ignores it, so that it can
   * still get its video.
   */
  get #buyingSignal(): AbortSignal | undefined {
    const { meter, idempotencyKey } = this.#request;
    const canCollect = this.#isFetchingResult || (this.#mayHavePaid && idempotencyKey);
    return canCollect ? undefined : meter?.buyingSignal;
  }

  #account(outcome: Outcome, error?: DreamError): void {
    this.#settle?.(outcome, error);
    this.#settle = undefined;
    if (outcome === "unknown") this.#mayHavePaid = true;
  }

  async #attempt(): Promise<Reply> {
    await this.#waitToSend();
    this.#attempts++;
    let reply = await this.#send();
    while (REDIRECTS.includes(reply.status)) {
      this.#followRedirect(reply);
      reply = await this.#send();
    }
    if (!reply.ok) throw ExchangeError.refused(reply);
    if (this.#request.isWhole?.(reply) ?? true) return reply;
    throw new ExchangeError("the reply was cut short");
  }

  /** Waits until the price fits under the cap, and until the server accepts requests again. */
  async #waitToSend(): Promise<void> {
    const { meter, signal, waitSignal } = this.#request;
    if (!this.#isFetchingResult) this.#settle = await meter?.reserve(this.#buyingSignal);
    try {
      if (!this.#isSignedUrl) await this.#transport.resumed(signal, this.#buyingSignal, waitSignal);
      signal?.throwIfAborted();
    } catch (error) {
      if (!this.#isFetchingResult) this.#account("refused");
      throw error;
    }
  }

  #send(): Promise<Reply> {
    const { method, json, idempotencyKey, maxBytes = LIMITS.jsonReplyBytes, signal } =
      this.#request;
    const { fetch, baseUrl } = this.#transport.config;
    const isApi = !this.#isSignedUrl && this.#url.origin === new URL(baseUrl).origin;
    const headers = this.#transport.headers(isApi);
    const label = isApi ? undefined : `${this.#url.origin}/…`;
    const options = { fetch, headers, signal, timeoutMs: this.#timeoutMs, maxBytes, label };
    if (this.#isFetchingResult) return exchange(this.#url.href, options);

    if (idempotencyKey) headers["Idempotency-Key"] = idempotencyKey;
    if (json !== undefined) headers["Content-Type"] = "application/json";
    return exchange(this.#url.href, { ...options, method, body: this.#body });
  }

  #followRedirect(reply: Reply): void {
    const { action, method } = this.#request;
    const details = { statusCode: reply.status, requestId: requestIdOf(reply) };
    const refuse = (reason: string): Error =>
      new ServerError(`Cannot ${action}: ${reason}`, details);

    const location = reply.headers.get("location");
    const next = location && toHttpUrl(location, this.#url);
    if (!next) throw refuse(`the server answered ${reply.status} without an http(s) Location`);
    if (++this.#redirects > LIMITS.redirects) {
      throw refuse(`the server redirected more than ${LIMITS.redirects} times`);
    }
    if (method && !this.#isFetchingResult) {
      if (reply.status === 303) {
        this.#isFetchingResult = true;
        this.#failures = 0;
      } else if (reply.status < 303 || next.origin !== this.#url.origin) {
        this.#account("refused");
        throw refuse(`the server has moved to ${next.origin}. Use that as the base URL`);
      }
    }
    this.#url = next;
  }

  /** Counts a failed attempt, accounts for its money, and passes its error on. */
  readonly #noteFailure = (failure: unknown): never => {
    if (!(failure instanceof ExchangeError)) throw failure;
    const isStillRunning = this.#isStillRunning(failure);
    if (!isStillRunning) this.#failures++;
    // After a 409 or the host's own 500, the result's URL would only repeat that answer. The key
    // makes it safe to send the POST again.
    const isPreempted = failure.status === 500 && isReplyLost(failure);
    if (isStillRunning || (isPreempted && this.#request.idempotencyKey)) {
      this.#isFetchingResult = false;
      this.#url = this.#firstUrl;
    }
    // After a 303, only the engine's own answer shows that nothing was charged.
    if (this.#isFetchingResult && !isUncharged(failure)) throw failure;
    this.#account(outcomeOf(failure), this.#explain(failure));
    throw failure;
  };

  /** The retry policy for the engine. If the engine is busy, it also pauses the whole client. */
  readonly #policy: RetryPolicy = (failure, attempt) => {
    if (!(failure instanceof ExchangeError)) return undefined;
    const { action, method, waitSignal, waitsOutOutages, isProbe } = this.#request;
    const settings = this.#transport.config.retry;
    const isStillRunning = this.#isStillRunning(failure);
    const askedMs = failure.reply && retryAfterMs(failure.reply.headers);
    const isLongOutage = failure.status >= 500 && (askedMs ?? 0) > LONG_OUTAGE_MS;
    if (isLongOutage && (waitsOutOutages || isProbe)) return this.#waitOutOutage(failure);
    if ((askedMs ?? 0) > settings.maxRetryAfterMs) return undefined;
    const delayMs = Math.max(askedMs ?? backoffMs(settings, attempt), isStillRunning ? 10 : 0);
    const isOverloaded = failure.status === 503 && method && askedMs !== undefined;
    if ((failure.status === 429 || isOverloaded) && !this.#isSignedUrl) {
      this.#transport.pause(delayMs);
    }
    if (!isStillRunning && !this.#mayRetry(failure)) return this.#waitOutOutage(failure);
    debug(`${action}: waiting ${Math.round(delayMs)} ms before attempt ${attempt + 1}`);
    return { delayMs, signal: this.#buyingSignal ?? (askedMs ? waitSignal : undefined) };
  };

  /** Lets a run wait for an engine that is away. The request then gets all its attempts again. */
  async #waitOutOutage(failure: ExchangeError): Promise<Wait | undefined> {
    const { meter, atMostOnce } = this.#request;
    const error = this.#explain(failure);
    // Asking for a result again costs nothing, even if the last reply was lost.
    const outcome = this.#isFetchingResult ? "refused" : outcomeOf(failure);
    if (atMostOnce && outcome === "unknown") return;
    if (!error.isTransient || !await meter?.waitOut(error, outcome, this.#buyingSignal)) return;
    this.#failures = 0;
    return { delayMs: 0 };
  }

  #isStillRunning({ status }: ExchangeError): boolean {
    if (status !== 409 || this.#request.idempotencyKey === undefined) return false;
    this.#conflictDeadline ??= Date.now() + Math.max(this.#timeoutMs, COLD_RUN_MS);
    return Date.now() < this.#conflictDeadline;
  }

  #mayRetry(failure: ExchangeError): boolean {
    const { atMostOnce, isPaidFor, isProbe } = this.#request;
    const settings = this.#transport.config.retry;
    const isFree = this.#isFetchingResult || isPaidFor;
    if (this.#failures >= (isFree ? freeAttempts(settings) : settings.maxAttempts)) return false;
    if (failure.isFinal || isProbe) return false;
    if (isReplyLost(failure)) return this.#isFetchingResult || !atMostOnce;
    return BUSY.includes(failure.status) || (this.#isSignedUrl && failure.status >= 500);
  }

  #explain(failure: ExchangeError): DreamError {
    const { reply, status } = failure;
    const askedMs = (reply && retryAfterMs(reply.headers)) ?? 0;
    const isAway = isServerAway(failure) || (this.#isSignedUrl && status >= 500);
    const asksTooMuch = status === 429 && askedMs > this.#transport.config.retry.maxRetryAfterMs;
    return Object.assign(this.#toError(failure), { isTransient: isAway && !asksTooMuch });
  }

  #toError({ reply, message, cause, status: statusCode }: ExchangeError): DreamError {
    const { action, idempotencyKey } = this.#request;
    const { apiKey } = this.#transport.config;
    const { origin, href, pathname } = this.#url;
    if (!reply) {
      const secrets = this.#isSignedUrl ? [href, origin + pathname] : [apiKey];
      return new ServerError(`Cannot ${action} (${origin}): ${redact(message, secrets)}`, {
        cause,
      });
    }
    // A video host's 403 is not about the API key, and its body can quote the signature.
    if (this.#isSignedUrl) {
      return new ServerError(`Cannot ${action}: ${origin} answered ${statusCode}`, { statusCode });
    }
    // Callers treat a `ValidationError` with a 404 as a missing route, and would pay again.
    if (statusCode === 404 && (this.#isFetchingResult || (this.#mayHavePaid && idempotencyKey))) {
      return new ServerError(`Cannot ${action}: the server lost track of it (404)`, { statusCode });
    }
    return refusalError(action, reply, apiKey);
  }
}
