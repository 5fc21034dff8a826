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
import { actionsFile, frameFile, PURCHASE, samplingFields, type SamplingOptions } from "./order.ts";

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
export interface BatchOrder extends SamplingOptions, CallOptions {
  readonly frame: Uint8Array;
  readonly actions: readonly Uint8Array[];
}

/** Buys a batch from `/v1/predict/batch`. `expectedUsd` is its cost if the server reports none. */
export async function buyBatch(
  transport: Transport,
  order: BatchOrder,
  expectedUsd: number = 0,
): Promise<BatchInfo & { readonly envelopes: Envelope[] }> {
  const actions = order.actions.map((bytes, index) =>
    actionsFile(bytes, `actions_${String(index).padStart(3, "0")}.npy`)
  );
  const form = { frame: frameFile(order.frame), actions, ...samplingFields(order) };
  const { signal, timeoutMs } = order;
  const request = { ...PURCHASE, target: "/v1/predict/batch", maxBytes: LIMITS.batchBytes };
  const reply = await transport.send({ ...request, form, signal, timeoutMs });

  const batchSize = actions.length;
  const videos = await unpackVideos(reply, batchSize);
  const envelopes = videos.map((video) => ({ ...envelopeOfVideo(reply, video), costUsd: 0 }));
  const { requestId, engineWallMs, customerId } = envelopes[0];
  const costUsd = numberHeader(reply, "estimated-charge-usd") ?? expectedUsd;
  return { requestId, batchSize, engineWallMs, costUsd, customerId, envelopes };
}

/**
 * Reads the videos from the tar in a reply, in the order of submission. If some are missing, the
 * error's `cause` holds the whole ones by index, because they are paid for.
 */
async function unpackVideos(reply: Reply, batchSize: number): Promise<Bytes[]> {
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
  const whole = videos.filter((video) => video !== undefined);
  if (whole.length === batchSize) return whole;
  throw new EngineError(
    `Cannot use the batch: expected ${count(batchSize, "whole video")}, received ` +
      `${whole.length}${damage}. Those are in this error's cause.videos`,
    { statusCode: reply.status, requestId: requestIdOf(reply), cause: { videos } },
  );
}
