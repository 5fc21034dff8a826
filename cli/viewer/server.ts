import { Hono, type HonoRequest } from "hono";
import { secureHeaders } from "hono/secure-headers";
import { type ListenOptions, type LocalServer, serveLocally } from "../../emulator/server.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import { sha256 } from "../../src/base/bytes.ts";
import { messageOf } from "../../src/base/text.ts";
import { ASSETS } from "./assets.ts";
import { fullCells } from "./cells.ts";
import { Destination, type DestinationOptions } from "./destination.ts";
import type { Details, Summary } from "./page/protocol.ts";
import { sendVideo } from "./ranges.ts";
import { countFrames, hasEmulatorMark, isServable, type Video } from "./videos.ts";

/** A running server for the viewer's page. */
export interface Viewer extends LocalServer {
  /** What the destination held when the server started. Of a split table, it has one page. */
  readonly summary: Summary;
}

// Other host names are refused, because a website can point its own name at 127.0.0.1 (DNS
// rebinding). Any port is accepted, so that tunnels work.
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

const [SELF, NONE] = [["'self'"], ["'none'"]];
const CONTENT_SECURITY_POLICY = {
  defaultSrc: NONE,
  scriptSrc: SELF,
  styleSrc: SELF,
  imgSrc: SELF,
  mediaSrc: SELF,
  connectSrc: SELF,
  baseUri: NONE,
  formAction: NONE,
  frameAncestors: NONE,
  requireTrustedTypesFor: ["'script'"],
};

/** Reads a destination and serves its page on the loopback address. Throws if it holds no run. */
export async function serveViewer(
  location: string,
  { port, ...options }: ListenOptions & DestinationOptions = {},
): Promise<Viewer> {
  const { destination, summary } = await Destination.open(location, options);
  const server = await serveLocally(createApp(destination).fetch, { port });
  function close(): Promise<void> {
    destination.close();
    return server.close();
  }
  return { url: server.url, summary, close, [Symbol.asyncDispose]: close };
}

/**
 * Finds a video that may be served. The file is checked at each request, because it can be replaced
 * by a symbolic link at any time.
 */
function findVideo(destination: Destination, key: string = ""): Promise<Video | undefined> {
  return destination.withLatest(async (reading) => {
    const file = await reading.findFile(key);
    return file && isServable(reading.store, file) ? { ...file, store: reading.store } : undefined;
  });
}

/** Finds a row, which may have been saved since the destination was last read. */
async function findRow(destination: Destination, id: string = ""): Promise<VideoRow | undefined> {
  const known = await destination.withLatest((reading) => reading.findRow(id));
  if (known) return known;
  await destination.rereadIfDue();
  return await destination.withLatest((reading) => reading.findRow(id));
}

function createApp(destination: Destination): Hono {
  // Route on the raw path. Hono's default is partly decoded, and its routes do not match a name
  // that contains a line break.
  const app = new Hono({ getPath: (request) => new URL(request.url).pathname });
  app.use(
    secureHeaders({
      contentSecurityPolicy: CONTENT_SECURITY_POLICY,
      strictTransportSecurity: false,
    }),
  );
  app.use(async (c, next) => {
    if (!LOOPBACK_HOST.test(c.req.header("Host") ?? "")) {
      return c.text("The viewer answers only at 127.0.0.1 and localhost", 403);
    }
    await next();
    c.res.headers.set("Cache-Control", "no-store");
  });
  app.onError((error, c) => c.text(messageOf(error), 500));

  for (const { path, type, text } of ASSETS) {
    app.get(path, (c) => c.body(text, 200, { "Content-Type": `${type}; charset=utf-8` }));
  }

  app.get("/api/run", async (c) => {
    const json = JSON.stringify(await destination.summarize(c.req.query()));
    const etag = `"${await sha256(json)}"`;
    if (c.req.header("If-None-Match") === etag) return c.body(null, 304, { ETag: etag });
    return c.body(json, 200, { "Content-Type": "application/json", ETag: etag });
  });

  app.get("/api/rollout", async (c) => {
    const row = await findRow(destination, c.req.query("id"));
    const video = await findVideo(destination, row?.file_name);
    if (!row || !video) return c.notFound();
    const frameCount = await countFrames(video, c.req.raw.signal);
    return c.json({ frameCount, metadata: fullCells(row) } satisfies Details);
  });

  app.get("/api/emulated", async (c) => {
    const video = await findVideo(destination, c.req.query("file"));
    return video ? c.json(await hasEmulatorMark(video, c.req.raw.signal)) : c.notFound();
  });

  app.get("*", async (c) => await serveVideo(destination, c.req) ?? c.notFound());
  return app;
}

/** Replies with the video that a request names. Resolves to `undefined` if there is none. */
async function serveVideo(
  destination: Destination,
  request: HonoRequest,
): Promise<Response | undefined> {
  const key = keyOf(request);
  const known = await findVideo(destination, key);
  const response = known && await sendVideo(request.raw, known);
  if (response || !/\.mp4$/i.test(key)) return response;
  // The video may have been added or replaced since the destination was last read.
  await (known ? destination.reread() : destination.rereadIfDue());
  const video = await findVideo(destination, key);
  return video && await sendVideo(request.raw, video);
}

function keyOf({ path }: HonoRequest): string {
  try {
    return decodeURIComponent(path.slice(1));
  } catch {
    return "";
  }
}
