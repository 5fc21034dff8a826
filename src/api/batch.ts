import { asBytes } from "../base/bytes.ts";
import { EngineError } from "../base/errors.ts";
import type { Reply } from "../http/exchange.ts";
import { requestIdOf } from "../http/refusal.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { count, messageOf } from "../base/text.ts";
import { type Envelope, envelopeOfVideo, numberHeader } from "./envelope.ts";

/** What the engine says about a batch as a whole. */
export interface BatchInfo {
  /** The id of the request, as it stands in the ledger. */
  readonly requestId: string;
  /** How many rollouts it holds. */
  readonly batchSize: number;
  /** The engine's time for them all. */
  readonly engineWallMs: number;
  /** The cost of them all. Each rollout's own `costUsd` is 0. */
  readonly costUsd: number;
  /** The account that paid. */
  readonly customerId: string;
}

/**
 * Unpacks the reply to a batch, in the order of submission. If it is not complete, the error's
 * `cause` holds the videos that did arrive whole, by index, since they are paid for.
 */
export async function readBatch(
  reply: Reply,
  batchSize: number,
  expectedUsd: number = 0,
): Promise<BatchInfo & { readonly envelopes: Envelope[] }> {
  const requestId = requestIdOf(reply);
  const videos = new Array<Uint8Array<ArrayBuffer> | undefined>(batchSize).fill(undefined);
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
  if (whole.length < batchSize) {
    throw new EngineError(
      `Cannot use the batch: expected ${count(batchSize, "whole video")}, received ` +
        `${whole.length}${damage}. Those are in this error's cause.videos`,
      { statusCode: reply.status, requestId, cause: { videos } },
    );
  }
  const envelopes = whole.map((video) => ({ ...envelopeOfVideo(reply, video), costUsd: 0 }));
  const { engineWallMs, customerId } = envelopes[0];
  const costUsd = numberHeader(reply, "estimated-charge-usd") ?? expectedUsd;
  return { requestId: requestId ?? "", batchSize, engineWallMs, costUsd, customerId, envelopes };
}
