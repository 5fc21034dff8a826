import { Hono } from "hono";
import type { Engine, RequestEnv } from "./service/engine.ts";
import type { Backend } from "./gateway.ts";
import { HttpError } from "./service/http_error.ts";
import { billingRoutes } from "./routes/billing.ts";
import { catalogRoutes } from "./routes/catalog.ts";
import { predictRoutes } from "./routes/predict.ts";
import { type KnownRollouts, rolloutRoutes } from "./routes/rollouts.ts";
import { sessionRoutes } from "./routes/sessions.ts";
import type { EmulatedSession } from "./service/session.ts";
import type { VideoHost } from "./service/videos.ts";

/** What the routes keep between requests, besides the engine's own state. */
export interface AppState {
  readonly videos: VideoHost;
  readonly rollouts: KnownRollouts;
  readonly sessions: Map<string, EmulatedSession>;
}

/** Creates the Hono app that serves the engine's API. */
export function createApp(
  engine: Engine,
  { videos, rollouts, sessions }: AppState,
): Backend {
  const app = new Hono<RequestEnv>()
    .route("/", catalogRoutes(engine))
    .route("/", predictRoutes(engine))
    .route("/", billingRoutes(engine))
    .route("/", sessionRoutes(engine, sessions))
    // Tests in another process read the whole ledger here. The engine's own route returns only the
    // last 200 entries.
    .get("/emulator/ledger", (c) => c.json({ ...engine.account }))
    .notFound(() => new HttpError(404, "Not Found").toResponse())
    .onError((error) =>
      (error instanceof HttpError ? error : new HttpError(500, error.message)).toResponse()
    );
  if (!engine.options.olderServer) app.route("/", rolloutRoutes(engine, videos, rollouts));
  return async (request, context) => await app.fetch(request, context);
}
