import { randomHex } from "../../src/base/bytes.ts";
import { HttpError } from "./http_error.ts";

const MAX_KEPT_BYTES = 512 * 1024 * 1024;

/** Emulates the host that serves videos by signed URL. It keeps only the latest 512 MiB. */
export class VideoHost {
  readonly #videos = new Map<string, Uint8Array<ArrayBuffer>>();
  readonly #lifetimeMs: number;
  #keptBytes = 0;
  /** It is made on first use, because a Worker has no random numbers before its first request. */
  #signature: string | undefined;

  constructor(lifetimeMs: number = 3_600_000) {
    this.#lifetimeMs = lifetimeMs;
  }

  /** Stores a video, and deletes the oldest videos if the total size is over the limit. */
  add(id: string, video: Uint8Array<ArrayBuffer>): void {
    this.#videos.set(id, video);
    this.#keptBytes += video.length;
    for (const [oldest, { length }] of this.#videos) {
      if (this.#keptBytes <= MAX_KEPT_BYTES) break;
      this.#videos.delete(oldest);
      this.#keptBytes -= length;
    }
  }

  /** Signs a new URL for a video. Returns the fields to add to the rollout's JSON. */
  sign(id: string, requestUrl: string): Record<string, unknown> {
    const expires = Date.now() + this.#lifetimeMs;
    const url = new URL(
      `/videos/${id}.mp4?expires=${expires}&signature=${this.#signature ??= randomHex(32)}`,
      requestUrl,
    );
    return { video_url: url.href, video_url_expires_at: Math.floor(expires / 1000) };
  }

  /** Answers a download as a bucket would. */
  serve(id: string, request: Request): Response {
    if (request.headers.has("authorization")) {
      throw new HttpError(400, "A signed URL must be sent no key");
    }
    const query = new URL(request.url).searchParams;
    const isValid = query.get("signature") === this.#signature &&
      Number(query.get("expires")) > Date.now();
    if (!isValid) throw new HttpError(403, "The signature has expired");
    const video = this.#videos.get(id);
    if (!video) throw new HttpError(404, "No such video");
    return new Response(video, { headers: { "Content-Type": "video/mp4" } });
  }

  /** Makes every URL issued so far fail. */
  expireUrls(): void {
    this.#signature = undefined;
  }

  /** Deletes every video made so far. */
  clear(): void {
    this.#videos.clear();
    this.#keptBytes = 0;
  }
}
