// Gets the video of a rollout that is paid for. Nothing here can cost money.
import { sleep } from "../base/abort.ts";
import type { Bytes } from "../base/bytes.ts";
import { DreamError, ServerError } from "../base/errors.ts";
import type { CallOptions } from "../http/request.ts";
import { backoffMs, collectionAttempts } from "../http/retry.ts";
import type { Transport } from "../http/transport.ts";
import { LIMITS } from "../base/limits.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { describe } from "../base/text.ts";
import { brokenVideo, checkNotFailed, type Envelope, getEnvelope } from "./envelope.ts";

/** Options for waiting on an async rollout. */
export interface WaitOptions {
  /** Aborts the wait; the rollout goes on. */
  readonly signal?: AbortSignal;
  /** How long to wait in all. Defaults to the client's `timeoutMs`. */
  readonly timeoutMs?: number;
  /** The time between two looks. By default it grows from 100 to 2,000. */
  readonly pollIntervalMs?: number;
}

/** The server no longer has this video, even under a fresh URL. */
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
  for (let look = 0; !envelope.videoUrl && !envelope.video; look++) {
    checkNotFailed(envelope);
    const leftMs = deadline - Date.now();
    if (leftMs <= 0) {
      throw new ServerError(
        `Cannot finish the rollout ${describe(id)}: timed out after ${timeoutMs / 1000} s. ` +
          "It may still finish: ask for it with client.rollouts.get(id)",
        { requestId },
      );
    }
    await sleep(Math.min(leftMs, pollIntervalMs ?? Math.min(100 * 1.5 ** look, 2000)), signal);
    const fresh = await getEnvelope(transport, id, { signal, timeoutMs, collects: true });
    envelope = { ...fresh, id, requestId, costUsd: fresh.costUsd ?? envelope.costUsd };
  }
  return envelope;
}

function isMissing(error: unknown): boolean {
  return error instanceof DreamError && (error.statusCode === 404 || error.statusCode === 410);
}

/** Video hosts answer a lapsed signature with 400, 401 or 403. */
function isRefused(error: unknown): boolean {
  const status = error instanceof DreamError ? error.statusCode ?? 0 : 0;
  return status >= 400 && status < 500 && status !== 429;
}

/** Downloads a whole video: again if it is cut short, and from a fresh URL if it is refused. */
export async function downloadVideo(
  transport: Transport,
  envelope: Envelope,
  options: CallOptions,
): Promise<Bytes> {
  const { retry, baseUrl } = transport.config;
  const { id, requestId } = envelope;
  const call = { ...options, collects: true };
  const gone = (): VideoGoneError =>
    new VideoGoneError(
      `Cannot download the video of ${describe(id)}: the server no longer has it`,
      { statusCode: 410, requestId },
    );

  for (let attempt = 1;; attempt++) {
    const { video, videoUrl } = await awaitVideo(transport, envelope, options);
    if (video) return video;
    if (
      !videoUrl || !URL.canParse(videoUrl, baseUrl) ||
      !/^http/.test(new URL(videoUrl, baseUrl).protocol)
    ) {
      throw new ServerError("Cannot download the video: its URL is not http(s)", { requestId });
    }
    const isLast = attempt >= collectionAttempts(retry);
    try {
      const { body } = await transport.send({
        ...call,
        action: "download the video",
        target: new URL(videoUrl, baseUrl),
        maxBytes: LIMITS.videoBytes,
      });
      if (inspectMp4(body)) return body;
      if (isLast) throw brokenVideo(body, requestId);
    } catch (error) {
      if (isLast || !isRefused(error) || !id) {
        if (isMissing(error)) throw gone();
        throw error instanceof DreamError ? Object.assign(error, { requestId }) : error;
      }
      envelope = await getEnvelope(transport, id, call).catch((refusal) => {
        if (!isMissing(refusal)) throw refusal;
        // A 404 may only mean that this server cannot refresh, so the old URL gets its tries.
        const hasLapsed = envelope.videoUrlExpiresAt > 0 &&
          envelope.videoUrlExpiresAt * 1000 < Date.now();
        if (hasLapsed || refusal.statusCode === 410) throw gone();
        return envelope;
      });
    }
    if (attempt > 1) await sleep(backoffMs(retry, attempt), options.signal);
  }
}
