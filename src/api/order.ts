// The requests that buy one rollout.
import { is } from "../base/arguments.ts";
import { hasSignature, parseJson } from "../base/bytes.ts";
import { InputValidationError, ValidationError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Reply } from "../http/exchange.ts";
import type { Form, FormFile } from "../http/form.ts";
import type { ApiRequest, CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { checkNotFailed, type Envelope, envelopeOfVideo, readEnvelope } from "./envelope.ts";

/** The settings for generating a rollout. */
export interface SamplingOptions {
  /** Seeds the diffusion noise. Defaults to 0. */
  readonly seed?: number;
  /** The number of diffusion steps. Defaults to the model's own. */
  readonly numSteps?: number;
  /** The strength of classifier-free guidance. Defaults to the model's own. */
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

/** Options for sending an order. */
export type OrderOptions =
  & CallOptions
  & Pick<ApiRequest, "idempotencyKey" | "meter" | "waitSignal" | "waitsOutOutages" | "atMostOnce">;

const ACTION = "make the rollout";

/** The fields that every request to buy a rollout has in common. */
export const PURCHASE = { action: ACTION, method: "POST", maxBytes: LIMITS.videoBytes } as const;

/** Whether a client has had to fall back to `/v1/predict`, and so has no idempotency keys. */
export function isOlderServer(transport: Transport): boolean {
  return transport.hasRolloutsRoute === false;
}

/** Returns the `params` field. Idempotency keys are derived from it, so it must never change. */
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

/** Wraps a frame for a form. JPEG is labelled as PNG too, because the vendor does the same. */
export function frameFile(bytes: Uint8Array, name = "frame.png"): FormFile {
  return { name, type: "image/png", bytes };
}

/** Wraps a `.npy` file of actions for a form. */
export function actionsFile(bytes: Uint8Array, name = "actions.npy"): FormFile {
  return { name, type: "application/octet-stream", bytes };
}

/** Returns the settings as separate form fields, as every route but `/v1/rollouts` takes them. */
export function samplingFields({ seed = 0, numSteps, guidance }: SamplingOptions): Form {
  return { seed, num_steps: numSteps, guidance };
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
      const isRouteMissing = error instanceof ValidationError && error.statusCode === 404;
      if (!isRouteMissing || error.isTransient) throw error;
      // The route has worked before, so this 404 is temporary, as during a deployment. A fallback
      // would leave the client without idempotency keys for the rest of its life.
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
  const { idempotencyKey: _, ...withoutKey } = options;
  return await postPredict(transport, order, withoutKey);
}

async function postRollout(
  transport: Transport,
  order: Order,
  options: OrderOptions,
): Promise<Envelope> {
  const files = { start_frame: frameFile(order.frame), actions: actionsFile(order.actions) };
  const form = { ...files, params: paramsOf(order) };
  const isWhole = options.idempotencyKey ? isWholeJson : undefined;
  const request = { ...options, ...PURCHASE, target: "/v1/rollouts", form, isWhole };
  const envelope = readEnvelope(ACTION, await transport.send(request));
  checkNotFailed(envelope);
  return envelope;
}

/** Buys a rollout from `/v1/predict`, which has no idempotency keys. */
export async function postPredict(
  transport: Transport,
  order: Omit<Order, "model">,
  options: Omit<OrderOptions, "idempotencyKey">,
): Promise<Envelope> {
  const files = { frame: frameFile(order.frame), actions: actionsFile(order.actions) };
  const form = { ...files, ...samplingFields(order) };
  const reply = await transport.send({ ...options, ...PURCHASE, target: "/v1/predict", form });
  return envelopeOfVideo(reply, reply.body);
}

function isWholeJson({ body }: Reply): boolean {
  return !hasSignature(body, "{") || parseJson(body) !== undefined;
}
