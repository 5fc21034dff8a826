import * as z from "zod/mini";
import { EngineError } from "../base/errors.ts";
import { describe, formatBytes, redact } from "../base/text.ts";
import type { Reply } from "../http/exchange.ts";
import { requestIdOf } from "../http/refusal.ts";
import type { ApiRequest, CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { describeContent } from "../media/sniff.ts";
import { segment } from "./call.ts";
import { fields, maybeNumber, maybeText, number, parseReply, resolution, text } from "./schema.ts";

/** What the engine reports about a rollout, except for its signed URL. */
export interface RolloutInfo {
  /** The rollout's id, such as `rollout_` and 32 hex digits. Older servers use the request id. */
  readonly id: string;
  /** The model's slug. */
  readonly model: string;
  /** When it was made, in Unix seconds; 0 if the server does not say. */
  readonly created: number;
  /** The number of frames in the video. */
  readonly frameCount: number;
  /** The height and width of the video. */
  readonly resolution: readonly [height: number, width: number];
  /** The time that the engine took to make the video. */
  readonly engineWallMs: number;
  /** The cost of the rollout. */
  readonly costUsd: number;
  /** The seed that it was made with. */
  readonly seed: number;
  /** When the signed URL expires, in Unix seconds, or 0 if the server does not say. */
  readonly videoUrlExpiresAt: number;
  /** The peak signal-to-noise ratio, if `score` was set. */
  readonly psnrDb: number | null;
  /** The structural similarity, if `score` was set. */
  readonly ssim: number | null;
  /** The perceptual distance, if `score` was set. */
  readonly lpips: number | null;
  /** The state of an async rollout, as the server names it. The values are not documented. */
  readonly status: string | null;
  /** The id of the request, which also appears in the ledger. */
  readonly requestId: string;
  /** The account that paid. */
  readonly customerId: string;
}

/** A reply about a rollout, whether it came as JSON or as an mp4 with headers. */
export interface Envelope extends Omit<RolloutInfo, "costUsd" | "seed"> {
  readonly costUsd: number | null;
  readonly seed: number | null;
  readonly statusCode: number;
  readonly videoUrl: string | null;
  /** The video, if it came in the reply. */
  readonly video?: Uint8Array<ArrayBuffer>;
}

const rolloutReply = fields({
  id: text,
  model: text,
  created: number,
  frames: number,
  resolution,
  engineWallMs: maybeNumber,
  costUsd: maybeNumber,
  seed: maybeNumber,
  videoUrl: maybeText,
  videoUrlExpiresAt: number,
  psnrDb: maybeNumber,
  ssim: maybeNumber,
  lpips: maybeNumber,
  status: maybeText,
});

/** Reads a number from one of the engine's headers. */
export function numberHeader(reply: Reply, name: string): number | null {
  return z.parse(maybeNumber, reply.headers.get(`x-dreamengine-${name}`));
}

function toEnvelope(reply: Reply, json: z.output<typeof rolloutReply>): Envelope {
  const { frames, ...reported } = json;
  return {
    ...reported,
    frameCount: frames,
    engineWallMs: reported.engineWallMs ?? numberHeader(reply, "engine-wall-ms") ?? 0,
    costUsd: reported.costUsd ?? numberHeader(reply, "estimated-charge-usd"),
    psnrDb: reported.psnrDb ?? numberHeader(reply, "psnr-db"),
    ssim: reported.ssim ?? numberHeader(reply, "ssim"),
    lpips: reported.lpips ?? numberHeader(reply, "lpips"),
    requestId: requestIdOf(reply) ?? reported.id,
    customerId: reply.headers.get("x-dreamengine-customer-id") ?? "",
    statusCode: reply.status,
  };
}

/** Makes the error for a 200 reply that holds no whole video. */
export function brokenVideo(bytes: Uint8Array, requestId: string | null): EngineError {
  const content = redact(describeContent(bytes)).replace("a video", "one that is cut short");
  return new EngineError(
    `Cannot use the engine's video: expected a whole mp4, received ${content} ` +
      `(${formatBytes(bytes.length)}). Give the vendor the request id, or try another seed`,
    { statusCode: 200, requestId },
  );
}

/** Describes a video that came in a reply. Throws an `EngineError` unless it is whole. */
export function envelopeOfVideo(reply: Reply, video: Uint8Array<ArrayBuffer>): Envelope {
  const info = inspectMp4(video);
  if (!info) throw brokenVideo(video, requestIdOf(reply));
  const json = { id: requestIdOf(reply), frames: info.frameCount, resolution: info.resolution };
  return { ...toEnvelope(reply, z.parse(rolloutReply, json)), video };
}

/** Reads a reply from the rollout routes, which is JSON or, rarely, the video itself. */
export function readEnvelope(action: string, reply: Reply): Envelope {
  const isJson = reply.headers.get("content-type")?.includes("json") || reply.body[0] === 0x7b;
  if (!isJson) return envelopeOfVideo(reply, reply.body);
  return toEnvelope(reply, parseReply(action, reply, rolloutReply));
}

/** Throws if a rollout has no video and will never get one. */
export function checkNotFailed({ id, status, videoUrl, video, requestId }: Envelope): void {
  if (video || videoUrl || (id && !/fail|error|cancel/i.test(status ?? ""))) return;
  const reason = id ? `its status is ${describe(status)}` : "the reply has no video and no id";
  throw new EngineError(`Cannot finish the rollout: ${reason}`, { statusCode: 200, requestId });
}

/** Fetches the current state of a rollout. It costs nothing. */
export async function getEnvelope(
  transport: Transport,
  id: string,
  options: CallOptions & Pick<ApiRequest, "isPaidFor" | "waitSignal">,
): Promise<Envelope> {
  const action = `get the rollout ${describe(id)}`;
  const target = `/v1/rollouts/${segment(id)}`;
  return readEnvelope(action, await transport.send({ ...options, action, target }));
}
