import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { Video } from "./videos.ts";

interface Range {
  readonly start: number;
  /** The offset just after the last byte. */
  readonly end: number;
}

const CHUNK_BYTES = 1024 * 1024;

/** Parses a `Range` header. A malformed or multi-part header is ignored, as HTTP allows. */
function parseRange(header: string | null, size: number): Range | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  if (!first) return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: last ? Math.min(size, Number(last) + 1) : size };
}

/**
 * Replies with a video or a range of it, reading each chunk only when the client is ready for it.
 * Resolves to `undefined` if the file has changed or disappeared since it was listed.
 */
export async function sendVideo(
  request: Request,
  { store, key, size, version }: Video,
): Promise<Response | undefined> {
  const etag = `"${encodeURIComponent(version)}"`;
  const isSameFile = (request.headers.get("If-Range") ?? etag) === etag;
  const range = isSameFile ? parseRange(request.headers.get("Range"), size) : undefined;
  const { start, end } = range ?? { start: 0, end: size };
  if (start >= end) {
    return new Response(null, {
      status: 416,
      headers: { "Content-Range": `bytes */${size}` },
    });
  }

  let offset = start;
  async function readChunk(): Promise<Uint8Array | undefined> {
    const range = { start: offset, end: Math.min(end, offset + CHUNK_BYTES) };
    const found = await store.get(key, { range, signal: request.signal });
    offset = range.end;
    return found?.version === version ? found.bytes : undefined;
  }
  const first = await readChunk();
  if (!first) return undefined;
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(first),
    async pull(controller): Promise<void> {
      if (offset === end) return controller.close();
      const chunk = await readChunk();
      if (chunk) return controller.enqueue(chunk);
      throw new StorageError(`Cannot send ${describe(key)}: it changed while it was being sent`);
    },
  }, { highWaterMark: 0 });

  return new Response(body, {
    status: range ? 206 : 200,
    headers: {
      "Accept-Ranges": "bytes",
      "Content-Length": String(end - start),
      "Content-Type": "video/mp4",
      "ETag": etag,
      ...range && { "Content-Range": `bytes ${start}-${end - 1}/${size}` },
    },
  });
}
