// The requests that cost money.
import { is } from "../base/arguments.ts";
import { hasSignature, parseJson } from "../base/bytes.ts";
import { InputValidationError, ValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Reply } from "../http/exchange.ts";
import type { Field } from "../http/form.ts";
import type { ApiRequest, CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { checkNotFailed, type Envelope, envelopeOfVideo, readEnvelope } from "./envelope.ts";

/** The settings that shape a rollout. */
export interface SamplingOptions {
  /** Seeds the diffusion noise. Defaults to 0. */
  readonly seed?: number;
  /** Diffusion steps. Defaults to the model's own. */
  readonly numSteps?: number;
  /** Classifier-free guidance. Defaults to the model's own. */
  readonly guidance?: number;
}

/** The rules for {@linkcode SamplingOptions}. */
export const SAMPLING_RULES = {
  seed: is.integer,
  numSteps: is.positiveInteger,
  guidance: is.finite,
} as const;

/** A rollout to buy. */
export interface Order extends SamplingOptions {
  readonly model: string;
  readonly frame: Uint8Array;
  readonly actions: Uint8Array;
  readonly score?: boolean;
  readonly mode?: "sync" | "async";
  readonly webhookUrl?: string;
}

/** How to send an order. */
export type OrderOptions =
  & CallOptions
  & Pick<ApiRequest, "idempotencyKey" | "meter" | "waitSignal">;

const ACTION = "make the rollout";

/** Whether a client has had to fall back to `/v1/predict`, and so has no idempotency keys. */
export function isOlderServer(transport: Transport): boolean {
  return transport.hasRolloutsRoute === false;
}

/** The `params` field. Idempotency keys are derived from this text, so it must never change. */
export function paramsOf(order: Order): string {
  return JSON.stringify({
    model: order.model,
    seed: order.seed ?? 0,
    score: order.score ?? false,
    num_steps: order.numSteps,
    guidance: order.guidance,
    mode: order.mode === "async" ? "async" : undefined,
    webhook_url: order.webhookUrl,
  });
}

/** A frame. The vendor labels PNG and JPEG alike, so that is the label known to work. */
export function frameField(name: string, bytes: Uint8Array, fileName = "frame.png"): Field {
  return [name, { fileName, type: "image/png", bytes }];
}

function actionsField(bytes: Uint8Array, fileName = "actions.npy"): Field {
  return ["actions", { fileName, type: "application/octet-stream", bytes }];
}

/** The settings as fields of their own, as every route but `/v1/rollouts` takes them. */
export function samplingFields({ seed = 0, numSteps, guidance }: SamplingOptions): Field[] {
  return Object.entries({ seed, num_steps: numSteps, guidance })
    .flatMap(([name, value]) => value === undefined ? [] : [[name, String(value)]]);
}

/** Buys a rollout from `/v1/rollouts`, or from `/v1/predict` on a server that lacks that. */
export async function placeOrder(
  transport: Transport,
  order: Order,
  options: OrderOptions,
): Promise<Envelope> {
  if (!isOlderServer(transport)) {
    try {
      const envelope = await postRollout(transport, order, options);
      transport.hasRolloutsRoute = true;
      return envelope;
    } catch (error) {
      // After any other failure the rollout may be paid for, and a fallback would buy it again.
      if (!(error instanceof ValidationError) || error.statusCode !== 404) throw error;
      // A stray 404, as during a deployment, must not cost the client its keys for good.
      if (transport.hasRolloutsRoute) throw error;
      transport.hasRolloutsRoute = false;
    }
  }
  if (order.score || order.mode === "async" || order.webhookUrl) {
    throw new InputValidationError(
      `Cannot ${ACTION}: this server has no /v1/rollouts, which "score", async mode and ` +
        '"webhookUrl" need. Nothing was charged. Leave them out',
    );
  }
  return await postPredict(transport, order, options);
}

async function postRollout(
  transport: Transport,
  order: Order,
  options: OrderOptions,
): Promise<Envelope> {
  const form: Field[] = [
    frameField("start_frame", order.frame),
    actionsField(order.actions),
    ["params", paramsOf(order)],
  ];
  const envelope = readEnvelope(ACTION, await post(transport, "/v1/rollouts", form, options));
  checkNotFailed(envelope);
  return envelope;
}

/** Buys a rollout from `/v1/predict`, which has no idempotency keys. */
export async function postPredict(
  transport: Transport,
  order: Omit<Order, "model">,
  options: OrderOptions,
): Promise<Envelope> {
  const form = [
    frameField("frame", order.frame),
    actionsField(order.actions),
    ...samplingFields(order),
  ];
  const reply = await post(transport, "/v1/predict", form, {
    ...options,
    idempotencyKey: undefined,
  });
  return envelopeOfVideo(reply, reply.body);
}

/** Buys several rollouts of one frame from `/v1/predict/batch`. The reply holds a tar. */
export function postBatch(
  transport: Transport,
  order: SamplingOptions & { readonly frame: Uint8Array; readonly actions: readonly Uint8Array[] },
  options: CallOptions,
): Promise<Reply> {
  const sequences = order.actions.map((bytes, index) =>
    actionsField(bytes, `actions_${String(index).padStart(3, "0")}.npy`)
  );
  const form = [frameField("frame", order.frame), ...sequences, ...samplingFields(order)];
  return post(transport, "/v1/predict/batch", form, options, LIMITS.batchBytes);
}

function isWholeJson({ body }: Reply): boolean {
  return !hasSignature(body, "{") || parseJson(body) !== undefined;
}

function post(
  transport: Transport,
  target: string,
  form: readonly Field[],
  { signal, timeoutMs, idempotencyKey, meter, waitSignal }: OrderOptions,
  maxBytes: number = LIMITS.videoBytes,
): Promise<Reply> {
  const isWhole = idempotencyKey ? isWholeJson : undefined;
  const request = { action: ACTION, method: "POST" as const, target, form, maxBytes, isWhole };
  return transport.send({ ...request, signal, timeoutMs, idempotencyKey, meter, waitSignal });
}
