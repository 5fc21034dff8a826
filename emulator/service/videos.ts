import { randomHex } from "../../src/base/bytes.ts";
import { Refusal } from "./refusal.ts";

const MAX_KEPT_BYTES = 512 * 1024 * 1024;

/** Stands in for the host that serves videos by signed URL. It keeps only the latest ones. */
export class VideoHost {
  readonly #videos = new Map<string, Uint8Array<ArrayBuffer>>();
  readonly #lifetimeMs: number;
  #keptBytes = 0;
  #signature = randomHex(32);

  constructor(lifetimeMs: number = 3_600_000) {
    this.#lifetimeMs = lifetimeMs;
  }

  /** Keeps a video. */
  add(id: string, video: Uint8Array<ArrayBuffer>): void {
    this.#videos.set(id, video);
    this.#keptBytes += video.length;
    for (const [oldest, { length }] of this.#videos) {
      if (this.#keptBytes <= MAX_KEPT_BYTES) break;
      this.#videos.delete(oldest);
      this.#keptBytes -= length;
    }
  }

  /** The envelope's fields for a fresh URL. */
  sign(id: string, requestUrl: string): Record<string, unknown> {
    const expires = Date.now() + this.#lifetimeMs;
    const url = new URL(
      `/videos/${id}.mp4?expires=${expires}&signature=${this.#signature}`,
      requestUrl,
    );
    return { video_url: url.href, video_url_expires_at: Math.floor(expires / 1000) };
  }

  /** Answers a download as a bucket would. */
  serve(id: string, request: Request): Response {
    const query = new URL(request.url).searchParams;
    if (request.headers.has("authorization")) {
      throw new Refusal(400, "A signed URL must be sent no key");
    }
    if (
      query.get("signature") !== this.#signature || !(Number(query.get("expires")) > Date.now())
    ) {
      throw new Refusal(403, "The signature has expired");
    }
    const video = this.#videos.get(id);
    if (!video) throw new Refusal(404, "No such video");
    return new Response(video, { headers: { "Content-Type": "video/mp4" } });
  }

  /** Makes every URL given so far fail. */
  expireUrls(): void {
    this.#signature = randomHex(32);
  }

  /** Loses every video made so far. */
  clear(): void {
    this.#videos.clear();
    this.#keptBytes = 0;
  }
}
