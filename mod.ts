/**
 * An independent SDK for the Dream Engines API, which predicts a video from a robot's camera
 * frame and a sequence of actions. It runs unchanged on Deno, Bun, Node and Cloudflare Workers.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromDir, rolloutsToDir } from "@dream/engine/io";
 *
 * await using client = new Client();
 * const rollouts = client.predictMany({ maxCostUsd: 5 });
 * await framesFromDir("episodes").pipeThrough(rollouts).pipeTo(rolloutsToDir("out"));
 * const result = await rollouts.result;
 * console.log(`${result.ok} new videos for $${result.costUsd}`);
 * ```
 *
 * @module
 */

export { Client } from "./src/client.ts";
export { type ClientOptions, DEFAULT_BASE_URL } from "./src/http/config.ts";
export {
  AuthError,
  ConflictError,
  DreamError,
  type DreamErrorOptions,
  EngineError,
  InputValidationError,
  InsufficientCreditsError,
  type InsufficientCreditsErrorOptions,
  ModelNotActiveError,
  ModelNotFoundError,
  RateLimitError,
  type RateLimitErrorOptions,
  ServerError,
  SpendCapError,
  StorageError,
  ValidationError,
} from "./src/base/errors.ts";
export {
  type ExampleEpisode,
  type ExampleOptions,
  type Examples,
  examples,
} from "./src/examples.ts";
export { VERSION } from "./src/base/version.ts";

export type { Fetch } from "./src/http/exchange.ts";
export type { CallOptions } from "./src/http/request.ts";
export type { RetryOptions } from "./src/http/retry.ts";
export type { WebSocketClass, WebSocketLike } from "./src/http/socket.ts";

export type { BatchInfo } from "./src/api/batch.ts";
export type {
  Billing,
  BillingBalance,
  BillingTransaction,
  TopupOptions,
  TopupSession,
  TransactionsOptions,
} from "./src/api/billing.ts";
export type { WaitOptions } from "./src/api/collect.ts";
export type { RolloutInfo } from "./src/api/envelope.ts";
export type { ActionsInput, BatchActionsInput, FileInput, FrameInput } from "./src/api/inputs.ts";
export type { Benchmark, ModelArch, ModelSpec, UpstreamProvider } from "./src/api/model_spec.ts";
export type {
  BatchRollout,
  ModelHandle,
  Models,
  PredictBatchOptions,
  PredictOptions,
} from "./src/api/models.ts";
export type { SamplingOptions } from "./src/api/order.ts";
export type { Rollout, Rollouts } from "./src/api/rollout.ts";
export type { SpecPrice, Specs } from "./src/api/service.ts";
export type { Session, SessionBilling, SubmitOptions } from "./src/api/session.ts";
export type { SessionOptions, Sessions } from "./src/api/sessions.ts";
export type {
  BatchRequest,
  BatchResponse,
  PredictRequest,
  PredictResponse,
} from "./src/api/wire.ts";

export type { CostEstimate, EstimateOptions } from "./src/bulk/estimate.ts";
export type { PredictManyOptions, TransformOptions } from "./src/bulk/options.ts";
export type { Outage, Progress } from "./src/bulk/progress.ts";
export type {
  BudgetReport,
  FailedRow,
  PredictManyResult,
  StopCause,
} from "./src/base/run_result.ts";
export type { Shard } from "./src/rows/shard.ts";
export type {
  CursorStore,
  OpenOptions,
  RolloutRecord,
  SavedRow,
  SavedRows,
  Sink,
  SinkExtras,
  SinkLike,
  SinkWriter,
} from "./src/rows/sink.ts";
export type {
  ListedPage,
  ListedRow,
  ListFromOptions,
  ListOptions,
  Source,
  SourceExtras,
  SourceLike,
  SourceRow,
} from "./src/rows/source.ts";
export type { Receipt, Receipts, Spending } from "./src/rows/spending.ts";
export { createSource } from "./src/rows/source_stream.ts";
export type { PredictManyTransform } from "./src/bulk/stage.ts";

export type { Fit } from "./src/media/frame.ts";
export { decodeImage } from "./src/media/image.ts";
export { decodeNpy, encodeNpy, type NdArray } from "./src/media/npy.ts";
export type { ImageDataLike, Pixels, RgbFrame } from "./src/media/pixels.ts";
export { encodePng } from "./src/media/png.ts";
