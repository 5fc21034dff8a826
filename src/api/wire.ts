// Calls the predict routes directly. Inputs are sent unchanged, and not checked against a model.
import { checkOptions, is, type Rule } from "../base/arguments.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { type BatchInfo, buyBatch } from "./batch.ts";
import { CALL_RULES } from "./call.ts";
import type { Envelope, RolloutInfo } from "./envelope.ts";
import { postPredict, SAMPLING_RULES, type SamplingOptions } from "./order.ts";

/** Options for `client.predict`. */
export interface PredictRequest extends SamplingOptions, CallOptions {
  /** A PNG or JPEG file, sent as it is. */
  readonly frameBytes: Uint8Array;
  /** A float32 `.npy` file, sent as it is. */
  readonly actionsBytes: Uint8Array;
}

/** Options for `client.predictBatch`. */
export interface BatchRequest extends Omit<PredictRequest, "actionsBytes"> {
  /** One float32 `.npy` file for each rollout. */
  readonly actionsBytesList: readonly Uint8Array[];
}

/** One video from the predict routes. */
export interface PredictResponse
  extends Pick<RolloutInfo, "frameCount" | "requestId" | "engineWallMs" | "customerId"> {
  /** The whole mp4. */
  readonly mp4Bytes: Uint8Array<ArrayBuffer>;
  /** The actual charge, despite the name. It is 0 for a video in a batch. */
  readonly estimatedChargeUsd: number;
}

/** The videos of a batch, in the order of submission. */
export interface BatchResponse extends Omit<BatchInfo, "costUsd"> {
  /** One video for each sequence of actions. */
  readonly rollouts: readonly PredictResponse[];
  /** The charge for the whole batch. */
  readonly estimatedChargeUsd: number;
}

const LIST_RULE: Rule = {
  expected: "an array of one or more Uint8Arrays",
  accepts: (list) => Array.isArray(list) && list.length > 0 && list.every(is.bytes.accepts),
  required: true,
};
const RULES = { frameBytes: is.required(is.bytes), ...SAMPLING_RULES, ...CALL_RULES };

function toResponse(envelope: Envelope): PredictResponse {
  const { video = new Uint8Array(), frameCount, requestId, engineWallMs, customerId } = envelope;
  const estimatedChargeUsd = envelope.costUsd ?? 0;
  return { mp4Bytes: video, frameCount, requestId, engineWallMs, estimatedChargeUsd, customerId };
}

/** Calls `/v1/predict`. */
export async function predict(
  transport: Transport,
  request: PredictRequest,
): Promise<PredictResponse> {
  checkOptions("make the rollout", request, { ...RULES, actionsBytes: is.required(is.bytes) });
  const order = { ...request, frame: request.frameBytes, actions: request.actionsBytes };
  return toResponse(await postPredict(transport, order, request));
}

/** Calls `/v1/predict/batch`. */
export async function predictBatch(
  transport: Transport,
  request: BatchRequest,
): Promise<BatchResponse> {
  checkOptions("make the batch", request, { ...RULES, actionsBytesList: LIST_RULE });
  const order = { ...request, frame: request.frameBytes, actions: request.actionsBytesList };
  const { envelopes, costUsd, ...info } = await buyBatch(transport, order);
  return { ...info, estimatedChargeUsd: costUsd, rollouts: envelopes.map(toResponse) };
}
