import { Hono } from "hono";
import { decodeImage } from "../../src/media/image.ts";
import type { Engine, RequestEnv } from "../service/engine.ts";
import { checkModel, readForm, readFrame, readSettings, readText } from "../service/form.ts";
import { HttpError, invalidField } from "../service/http_error.ts";
import { EmulatedSession } from "../service/session.ts";

/** Creates the routes that start and end sessions. Their WebSockets are served outside Hono. */
export function sessionRoutes(
  engine: Engine,
  sessions: Map<string, EmulatedSession>,
): Hono<RequestEnv> {
  return new Hono<RequestEnv>()
    .post("/v1/sessions", async (c) => {
      const form = await readForm(c.req.raw);
      checkModel(readText(form, "model"), engine.model);
      // The settings are checked, but they do not affect the frames.
      readSettings(form);
      const picture = await decodeImage(await readFrame(form, "initial_frame", engine.model))
        .catch((error) => Promise.reject(invalidField("initial_frame", error.message)));
      const session = new EmulatedSession(engine, picture);
      const { id } = session;
      sessions.set(id, session);
      const url = new URL(`/v1/sessions/${id}/stream`, c.req.url).href.replace(/^http/, "ws");
      const ws_url = engine.options.olderServer ? undefined : url;
      return c.json({ id, object: "session", model: engine.model.slug, state: "ready", ws_url });
    })
    .delete("/v1/sessions/:id", (c) => {
      const id = c.req.param("id");
      const session = sessions.get(id);
      if (!session) throw new HttpError(404, "No such session");
      sessions.delete(id);
      session.settle();
      return c.json({ id, object: "session", state: "closed" });
    });
}
