// Fetches the video of a rollout that is already paid for. Nothing in this file costs money.
import { sleep } from "../base/abort.ts";
import type { Bytes } from "../base/bytes.ts";
import { DreamError, EngineError, isTransient, ServerError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { describe } from "../base/text.ts";
import { toHttpUrl } from "../http/exchange.ts";
import type { ApiRequest, CallOptions } from "../http/request.ts";
import { backoffPolicy, freeAttempts, retry } from "../http/retry.ts";
import type { Transport } from "../http/transport.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { statusOf } from "./call.ts";
import { brokenVideo, checkNotFailed, type Envelope, getEnvelope } from "./envelope.ts";

/** Options for waiting on an async rollout. */
export interface WaitOptions {
  /** Aborts the wait. The rollout itself continues on the server. */
  readonly signal?: AbortSignal;
  /** How long to wait in all. Defaults to the client's `timeoutMs`. */
  readonly timeoutMs?: number;
  /** The time between two polls. By default it grows from 100 to 2,000. */
  readonly pollIntervalMs?: number;
}

/** The error for a video that the server no longer has, even at a new URL. */
export class VideoGoneError extends ServerError {}

/** Polls until a rollout has a video. */
export async function awaitVideo(
  transport: Transport,
  envelope: Envelope,
  options: WaitOptions,
): Promise<Envelope> {
  const { signal, timeoutMs = transport.config.timeoutMs, pollIntervalMs } = options;
  const { id, requestId } = envelope;
  const deadline = Date.now() + timeoutMs;
  for (let polls = 0; !envelope.videoUrl && !envelope.video; polls++) {
    checkNotFailed(envelope);
    const leftMs = deadline - Date.now();
    if (leftMs <= 0) {
      throw new ServerError(
        `Cannot finish the rollout ${describe(id)}: timed out after ${timeoutMs / 1000} s. ` +
          "It may still finish: ask for it with client.rollouts.get(id)",
        { requestId },
      );
    }
    await sleep(Math.min(leftMs, pollIntervalMs ?? Math.min(100 * 1.5 ** polls, 2000)), signal);
    const fresh = await getEnvelope(transport, id, { signal, timeoutMs, isPaidFor: true });
    envelope = { ...fresh, id, requestId, costUsd: fresh.costUsd ?? envelope.costUsd };
  }
  return envelope;
}

/** Whether the server has said that it does not have what was asked for. */
function isGone(error: unknown): boolean {
  return [404, 410].includes(statusOf(error)) && !isTransient(error);
}

/** Fetches a rollout that was bought earlier. Resolves to `undefined` if the server has none. */
export async function findRollout(
  transport: Transport,
  id: string,
  options: DownloadOptions,
): Promise<Envelope | undefined> {
  try {
    const envelope = { ...await getEnvelope(transport, id, { ...options, isPaidFor: true }), id };
    checkNotFailed(envelope);
    return envelope;
  } catch (error) {
    // A server that cannot fetch rollouts by id may answer 405.
    if (isGone(error) || statusOf(error) === 405 || error instanceof EngineError) return undefined;
    throw error;
  }
}

/** Whether a download got a 4xx. Video hosts answer an expired signature with 400, 401 or 403. */
function isUrlRefused(error: unknown): boolean {
  const status = statusOf(error);
  return status >= 400 && status < 500 && !isTransient(error);
}

/** Options for {@linkcode downloadVideo}. */
export type DownloadOptions = CallOptions & Pick<ApiRequest, "waitSignal" | "waitsOutOutages">;

/**
 * Downloads a whole video. It retries if the video is cut short, and asks for a new URL if the old
 * one is refused.
 */
export async function downloadVideo(
  transport: Transport,
  envelope: Envelope,
  options: DownloadOptions,
): Promise<Bytes> {
  const { retry: settings, baseUrl } = transport.config;
  const call = { ...options, isPaidFor: true };
  let latest = await awaitVideo(transport, envelope, options);
  let needsFreshUrl = false;

  async function download(): Promise<Bytes> {
    if (needsFreshUrl) latest = await refreshUrl(transport, latest, call);
    needsFreshUrl = false;
    if (latest.video) return latest.video;
    const target = toHttpUrl(latest.videoUrl ?? "", baseUrl);
    if (!target) throw new ServerError("Cannot download the video: its URL is not http(s)");
    const action = "download the video";
    const { body } = await transport.send({ ...call, action, target, maxBytes: LIMITS.videoBytes });
    if (inspectMp4(body)) return body;
    throw brokenVideo(body, envelope.requestId);
  }

  const policy = backoffPolicy({ ...settings, maxAttempts: freeAttempts(settings) }, (error) => {
    // If the flag is still set, it was the request for a fresh URL that failed.
    if (needsFreshUrl) return false;
    needsFreshUrl = isUrlRefused(error) && envelope.id !== "";
    return needsFreshUrl || error instanceof EngineError;
  });
  try {
    return await retry(download, policy, options.signal);
  } catch (error) {
    if (isGone(error)) throw videoGone(envelope);
    if (error instanceof DreamError) Object.assign(error, { requestId: envelope.requestId });
    throw error;
  }
}

/** Asks the engine for a new URL of a video. */
async function refreshUrl(
  transport: Transport,
  envelope: Envelope,
  options: DownloadOptions,
): Promise<Envelope> {
  try {
    return await awaitVideo(transport, await getEnvelope(transport, envelope.id, options), options);
  } catch (error) {
    // A 404 may only mean that this server cannot renew URLs, so the old URL is tried again.
    const hasExpired = envelope.videoUrlExpiresAt > 0 &&
      envelope.videoUrlExpiresAt * 1000 < Date.now();
    if (statusOf(error) === 404 && !hasExpired && !isTransient(error)) return envelope;
    throw error;
  }
}

function videoGone({ id, requestId }: Envelope): VideoGoneError {
  const message = `Cannot download the video of ${describe(id)}: the server no longer has it`;
  return new VideoGoneError(message, { statusCode: 410, requestId });
}
