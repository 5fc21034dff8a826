import { type Context, Hono } from "hono";
import { type Engine, frameCountOf, receiptHeaders, type RequestEnv } from "../service/engine.ts";
import { readActions, readForm, readFrame, readSettings } from "../service/form.ts";
import { invalidField } from "../service/http_error.ts";

/** Creates the two routes that reply with video bytes. They ignore idempotency keys. */
export function predictRoutes(engine: Engine): Hono<RequestEnv> {
  async function predict(
    c: Context<RequestEnv>,
    isBatch: boolean,
  ): Promise<[videos: Uint8Array<ArrayBuffer>[], headers: Record<string, string>]> {
    const form = await readForm(c.req.raw);
    const shared = { frame: await readFrame(form, "frame", engine.model), ...readSettings(form) };
    const jobs = (await readActions(form, engine.model)).map((actions) => ({ ...shared, actions }));
    if (!isBatch && jobs.length > 1) throw invalidField("actions", "Expected one file");

    const mils = engine.charge(
      c.env.requestId,
      jobs.reduce((sum, job) => sum + frameCountOf(job), 0),
    );
    const [videos, wallMs] = await engine.run(c.env, async () => {
      const rendered = [];
      for (const job of jobs) rendered.push(await engine.render(job));
      return rendered;
    }, jobs.length);
    return [videos, receiptHeaders(mils, wallMs)];
  }

  return new Hono<RequestEnv>()
    .post("/v1/predict", async (c) => {
      const [[video], headers] = await predict(c, false);
      return new Response(video, { headers: { ...headers, "Content-Type": "video/mp4" } });
    })
    .post("/v1/predict/batch", async (c) => {
      const [videos, headers] = await predict(c, true);
      const { packTar } = await import("modern-tar");
      const entries = videos.map((body, index) => {
        const name = `rollout_${String(index).padStart(3, "0")}.mp4`;
        // Python's tarfile writes a PAX record when a time has a fraction, so this does too.
        return { header: { name, size: body.length, pax: { mtime: "1700000000.5" } }, body };
      });
      const batch = {
        "X-DreamEngine-Batch-Size": String(videos.length),
        "Content-Type": "application/x-tar",
      };
      return new Response(await packTar(entries), { headers: { ...headers, ...batch } });
    });
}
