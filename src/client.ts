import { type Billing, createBilling } from "./api/billing.ts";
import { createModels, type Models } from "./api/models.ts";
import { createRollouts, type Rollouts } from "./api/rollout.ts";
import { getReport, getSpecs, type Specs } from "./api/service.ts";
import { createSessions, type Sessions } from "./api/sessions.ts";
import type { PredictManyResult } from "./base/run_result.ts";
import { type CostEstimate, estimateCost, type EstimateOptions } from "./bulk/estimate.ts";
import type { PredictManyOptions, TransformOptions } from "./bulk/options.ts";
import { predictMany } from "./bulk/predict_many.ts";
import { createStage, type PredictManyTransform } from "./bulk/stage.ts";
import { type ClientOptions, resolveConfig } from "./http/config.ts";
import type { CallOptions } from "./http/request.ts";
import type { RetryOptions } from "./http/retry.ts";
import { Transport } from "./http/transport.ts";
import type { SinkLike } from "./rows/sink.ts";
import { SOURCE_RULE, type SourceLike } from "./rows/source.ts";
import * as wire from "./api/wire.ts";

/**
 * A client for the Dream Engines API. Making one sends nothing. Share one between tasks, so
 * that they all wait when the server asks.
 */
export class Client implements AsyncDisposable {
  /** The server's address, with no trailing slash. */
  readonly baseUrl: string;
  /** Whether an API key was found. The key itself is never exposed. */
  readonly hasApiKey: boolean;
  /** How long one request may take. */
  readonly timeoutMs: number;
  /** How failed requests are tried again. */
  readonly retry: Required<RetryOptions>;
  /** The catalog, and through it single rollouts and batches. */
  readonly models: Models;
  /** Rollouts that were bought earlier. */
  readonly rollouts: Rollouts;
  /** Interactive rollouts. */
  readonly sessions: Sessions;
  /** Prepaid credits. */
  readonly billing: Billing;
  readonly #transport: Transport;

  /**
   * Returns the transport of a client, for the parts of this package that lie outside the core.
   *
   * @ignore
   */
  static transportOf(client: Client): Transport {
    return client.#transport;
  }

  /** Makes a client. Settings that the options leave out come from environment variables. */
  constructor(options: ClientOptions = {}) {
    const config = resolveConfig(options);
    this.#transport = new Transport(config);
    this.baseUrl = config.baseUrl;
    this.hasApiKey = config.apiKey !== undefined;
    this.timeoutMs = config.timeoutMs;
    this.retry = config.retry;
    this.models = createModels(this.#transport);
    this.rollouts = createRollouts(this.#transport);
    this.sessions = createSessions(this.#transport);
    this.billing = createBilling(this.#transport);
  }

  /**
   * Buys a rollout for each row of the source that the sink lacks, and saves it there.
   *
   * When the run halts, the rows in flight are saved and the sink is finished first; the error
   * then carries the `result`.
   */
  predictMany(
    source: SourceLike,
    sink: SinkLike,
    options?: PredictManyOptions,
  ): Promise<PredictManyResult>;
  /**
   * Makes a stage for `pipeThrough` that buys a rollout for each row. Between a source and a sink,
   * it does the same as `predictMany(source, sink)`. If the sink is behind other stages, name it in
   * `resume`.
   *
   * Nothing is bought until the stage is read or piped. At most `2 × concurrency × batch` rows are
   * paid for and not yet delivered, so a stalled reader stops the buying.
   */
  predictMany(options?: TransformOptions): PredictManyTransform;
  predictMany(
    first: SourceLike | TransformOptions = {},
    sink?: SinkLike,
    options: PredictManyOptions = {},
  ): Promise<PredictManyResult> | PredictManyTransform {
    return sink === undefined && !SOURCE_RULE.accepts(first)
      ? createStage(this.#transport, first as TransformOptions)
      : predictMany(
        this.#transport,
        { source: first as SourceLike, sink: sink as SinkLike },
        options,
      );
  }

  /** Prices a run. The source is listed, never consumed; a plain stream is priced from hints. */
  estimateCost(source: SourceLike, options: EstimateOptions = {}): Promise<CostEstimate> {
    return estimateCost(this.#transport, source, options);
  }

  /** Calls `/v1/predict` with no checks and no idempotency key. Prefer `model.predict`. */
  predict(request: wire.PredictRequest): Promise<wire.PredictResponse> {
    return wire.predict(this.#transport, request);
  }

  /** Calls `/v1/predict/batch` with no checks. Prefer `model.predictBatch`. */
  predictBatch(request: wire.BatchRequest): Promise<wire.BatchResponse> {
    return wire.predictBatch(this.#transport, request);
  }

  /** Returns the reply of `/healthz` unchanged. */
  healthz(options: CallOptions = {}): Promise<Record<string, unknown>> {
    return getReport(this.#transport, "/healthz", options);
  }

  /** Returns the reply of `/v1/status` unchanged. */
  status(options: CallOptions = {}): Promise<Record<string, unknown>> {
    return getReport(this.#transport, "/v1/status", options);
  }

  /** Returns the price list, in the same form for old and new servers. */
  specs(options: CallOptions = {}): Promise<Specs> {
    return getSpecs(this.#transport, options);
  }

  /**
   * Settles open sessions, halts runs and refuses new calls. It resolves once each run has saved
   * its paid videos in its destination, but never waits for a reader or a plain stream. Videos that
   * are paid for can still be downloaded afterwards.
   */
  close(): Promise<void> {
    return this.#transport.close();
  }

  /** Closes the client at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
