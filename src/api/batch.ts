import { asBytes, type Bytes } from "../base/bytes.ts";
import { EngineError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { count, messageOf } from "../base/text.ts";
import type { Reply } from "../http/exchange.ts";
import { requestIdOf } from "../http/refusal.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { type Envelope, envelopeOfVideo, numberHeader } from "./envelope.ts";
import {
  actionsFile,
  frameFile,
  type OrderOptions,
  PURCHASE,
  samplingFields,
  type SamplingOptions,
} from "./order.ts";

/** What the engine reports about a batch as a whole. */
export interface BatchInfo {
  /** The id of the request, which also appears in the ledger. */
  readonly requestId: string;
  /** The number of rollouts in the batch. */
  readonly batchSize: number;
  /** The time that the engine took for the whole batch. */
  readonly engineWallMs: number;
  /** The cost of the whole batch. Each rollout's own `costUsd` is 0. */
  readonly costUsd: number;
  /** The account that paid. */
  readonly customerId: string;
}

/** Several rollouts of one frame to buy. */
export interface BatchOrder extends SamplingOptions {
  readonly frame: Uint8Array;
  readonly actions: readonly Uint8Array[];
}

/** The reply to a batch, which is paid for even if some of its videos are missing. */
export interface BatchReply {
  /** The rollouts in the order of submission. One whose video is not whole is `undefined`. */
  readonly envelopes: readonly (Envelope | undefined)[];
  /** The cost of the whole batch, if the server reports it. */
  readonly costUsd: number | null;
  /** Says what is missing, if anything is. */
  readonly error?: EngineError;
}

/** Buys a batch from `/v1/predict/batch`, which has no idempotency keys. */
export async function postBatch(
  transport: Transport,
  order: BatchOrder,
  options: Omit<OrderOptions, "idempotencyKey">,
): Promise<BatchReply> {
  const actions = order.actions.map((bytes, index) =>
    actionsFile(bytes, `actions_${String(index).padStart(3, "0")}.npy`)
  );
  const form = { frame: frameFile(order.frame), actions, ...samplingFields(order) };
  const request = { ...PURCHASE, target: "/v1/predict/batch", maxBytes: LIMITS.batchBytes, form };
  const reply = await transport.send({ ...options, ...request });
  const { videos, error } = await unpackVideos(reply, actions.length);
  const envelopes = videos.map((video) =>
    video && { ...envelopeOfVideo(reply, video), costUsd: 0 }
  );
  return { envelopes, costUsd: numberHeader(reply, "estimated-charge-usd"), error };
}

/** Buys a whole batch, or throws. `expectedUsd` is its cost if the server reports none. */
export async function buyBatch(
  transport: Transport,
  { signal, timeoutMs, ...order }: BatchOrder & CallOptions,
  expectedUsd: number = 0,
): Promise<BatchInfo & { readonly envelopes: Envelope[] }> {
  const reply = await postBatch(transport, order, { signal, timeoutMs });
  if (reply.error) {
    reply.error.message += ". Those are in this error's cause.videos";
    throw reply.error;
  }
  const envelopes = reply.envelopes.filter((envelope) => envelope !== undefined);
  const [{ requestId, engineWallMs, customerId }] = envelopes;
  const [batchSize, costUsd] = [envelopes.length, reply.costUsd ?? expectedUsd];
  return { requestId, batchSize, engineWallMs, costUsd, customerId, envelopes };
}

/** Reads the videos from the tar in a reply, by index. The error's `cause` holds them too. */
async function unpackVideos(
  reply: Reply,
  batchSize: number,
): Promise<{ videos: (Bytes | undefined)[]; error?: EngineError }> {
  const videos = new Array<Bytes | undefined>(batchSize).fill(undefined);
  let damage = "";
  try {
    const { createTarDecoder } = await import("modern-tar");
    const entries = new Blob([reply.body]).stream().pipeThrough(createTarDecoder());
    for await (const { header, body } of entries) {
      const index = Number(/(?:^|\/)rollout_(\d+)\.mp4$/.exec(header.name)?.[1]);
      const bytes = asBytes(await new Response(body).arrayBuffer());
      if (index < batchSize && inspectMp4(bytes)) videos[index] = bytes;
    }
  } catch (error) {
    damage = ` (${messageOf(error)})`;
  }
  const wholeCount = videos.filter(Boolean).length;
  if (wholeCount === batchSize) return { videos };
  const error = new EngineError(
    `Cannot use the batch: expected ${count(batchSize, "whole video")}, received ` +
      `${wholeCount}${damage}`,
    { statusCode: reply.status, requestId: requestIdOf(reply), cause: { videos } },
  );
  return { videos, error };
}
