// A bucket in memory, for what s3rver cannot show: conditional writes, distance, and the faults
// that S3 look-alikes have had.
import { Buffer } from "node:buffer";
import { serveLocally } from "../../emulator/server.ts";
import { sleep } from "../../src/base/abort.ts";

const PAGE = 999;

export function startMemoryS3(
  {
    pairs = 0,
    contents = { frame: new Uint8Array(2), actions: new Uint8Array(2) },
    losesToken = false,
    stalls = 0,
    hasObjectLock = false,
    isOld = false,
    latencyMs = 0,
  },
) {
  const objects = new Map();
  let writes = 0;
  let refusal;
  const put = (key, body) => objects.set(key, { body, etag: `"${++writes}"` }).get(key);
  for (let i = 0; i < pairs; i++) {
    put(`in/${10_000 + i}.npy`, contents.actions);
    put(`in/${10_000 + i}.png`, contents.frame);
  }
  const refuse = (status, code) => new Response(`<Error><Code>${code}</Code></Error>`, { status });

  function list(query) {
    const compare = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
    const keys = [...objects.keys()].filter((key) => key.startsWith(query.get("prefix")))
      .filter((key) => compare(key, query.get("start-after") ?? "") > 0).sort(compare);
    const page = Number(query.get("continuation-token") ?? 0);
    // The second page is empty.
    const start = Math.max(0, page - 1) * PAGE;
    const shown = page === 1 ? [] : keys.slice(start, start + PAGE);
    const isTruncated = page === 1 || start + PAGE < keys.length;
    const token = isTruncated && !(losesToken && page === 2)
      ? `<NextContinuationToken>${page + 1}</NextContinuationToken>`
      : "";
    const entries = shown.map((key) =>
      `<Contents><Key>${key}</Key><Size>${objects.get(key).body.length}</Size><ETag>${
        objects.get(key).etag
      }</ETag></Contents>`
    );
    return new Response(
      `<ListBucketResult><IsTruncated>${isTruncated}</IsTruncated>${token}${
        entries.join("")
      }</ListBucketResult>`,
    );
  }

  return serveLocally(async (request) => {
    const url = new URL(request.url);
    const key = decodeURIComponent(url.pathname).slice("/robots/".length);
    const body = new Uint8Array(await request.arrayBuffer());
    if (latencyMs > 0) await sleep(latencyMs);
    // A test posts `{ prefix, status, code }` here to start an outage, and `null` to end it.
    if (url.pathname === "/refuse") {
      refusal = JSON.parse(new TextDecoder().decode(body));
      return new Response();
    }
    if (refusal && (url.searchParams.get("prefix") ?? key).startsWith(refusal.prefix)) {
      return refuse(refusal.status, refusal.code);
    }
    if (
      isOld && [...request.headers.keys()].some((name) => /^x-amz-(sdk-)?checksum-|^if-/.test(name))
    ) {
      return refuse(501, "NotImplemented");
    }
    if (hasObjectLock && request.method === "PUT" && !request.headers.has("x-amz-checksum-crc32")) {
      return refuse(400, "InvalidRequest");
    }
    const [ifMatch, ifNoneMatch] = ["if-match", "if-none-match"].map((name) =>
      request.headers.get(name)
    );
    if (ifMatch && !objects.has(key)) return refuse(404, "NoSuchKey");
    if ((ifMatch && ifMatch !== objects.get(key).etag) || (ifNoneMatch && objects.has(key))) {
      return refuse(412, "PreconditionFailed");
    }
    if (url.searchParams.has("list-type")) return list(url.searchParams);
    if (request.method === "PUT") {
      return new Response(null, { headers: { ETag: put(key, body).etag } });
    }
    if (request.method === "DELETE") {
      return objects.delete(key), new Response(null, { status: 204 });
    }
    const found = objects.get(key);
    if (!found) return refuse(404, "NoSuchKey");
    const content = stalls-- > 0
      ? new ReadableStream({ start: (c) => c.enqueue(found.body.slice(0, 1)) })
      : found.body;
    return new Response(content, {
      headers: { ETag: found.etag, "Content-Length": String(found.body.length) },
    });
  }, {});
}
