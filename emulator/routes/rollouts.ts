import { type Context, Hono } from "hono";
import { randomHex } from "../../src/base/bytes.ts";
import {
  type Engine,
  fingerprint,
  framesOf,
  type Job,
  receiptHeaders,
  type RequestEnv,
} from "../service/engine.ts";
import {
  checkModel,
  parseField,
  readActions,
  readForm,
  readFrame,
  readText,
  toSettings,
} from "../service/form.ts";
import { invalid, Refusal } from "../service/refusal.ts";
import type { VideoHost } from "../service/videos.ts";

interface Params {
  readonly score: boolean;
  readonly isAsync: boolean;
  readonly webhookUrl: string | undefined;
}

interface Rollout {
  readonly id: string;
  /** Of the whole payload, to tell a replay from a key that is used twice. */
  readonly payload: string;
  readonly mils: number;
  readonly fields: Record<string, unknown>;
  status: "queued" | "succeeded" | "failed";
  wallMs: number;
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
// Nothing is measured, since there is nothing to measure against.
const PLACEHOLDER_SCORES = { psnr_db: 20, ssim: 0.5, lpips: 0.5 };

async function readOrder(request: Request, engine: Engine): Promise<[Job, Params]> {
  const form = await readForm(request);
  const text = readText(form, "params");
  if (text === undefined) throw invalid("params", "Field required");
  const params: Record<string, unknown> = Object(parseField("params", () => JSON.parse(text)));
  const { model, score = false, mode = "sync", webhook_url: webhookUrl } = params;
  checkModel(model, engine.model);
  if (typeof score !== "boolean") throw invalid("score", "Expected a boolean");
  if (mode !== "sync" && mode !== "async") throw invalid("mode", 'Expected "sync" or "async"');
  if (webhookUrl !== undefined && typeof webhookUrl !== "string") {
    throw invalid("webhook_url", "Expected a URL");
  }

  const frame = await readFrame(form, "start_frame", engine.model);
  const [actions, ...more] = await readActions(form, engine.model);
  if (more.length > 0) throw invalid("actions", "Expected one file");
  return [{ frame, actions, ...toSettings(params) }, {
    score,
    isAsync: mode === "async",
    webhookUrl,
  }];
}

/** Rollouts with envelopes, idempotency keys and async mode. */
export function rolloutRoutes(engine: Engine, host: VideoHost): Hono<RequestEnv> {
  const byId = new Map<string, Rollout>();
  const byKey = new Map<string, Rollout>();

  function envelope(
    { id, fields, status, wallMs }: Rollout,
    requestUrl: string,
  ): Record<string, unknown> {
    const finished = status === "succeeded" &&
      { engine_wall_ms: wallMs, ...host.sign(id, requestUrl) };
    return { id, object: "rollout", status, ...fields, ...finished };
  }

  function answer(c: Context, rollout: Rollout): Response {
    return c.json(envelope(rollout, c.req.url), 200, receiptHeaders(rollout.mils, rollout.wallMs));
  }

  function queue(job: Job, { score }: Params, payload: string, requestId: string): Rollout {
    const frames = framesOf(job);
    const mils = engine.charge(requestId, frames);
    const { slug: model, resolution } = engine.model;
    const created = Math.floor(Date.now() / 1000);
    const fields = { model, created, frames, resolution, cost_usd: mils / 10_000, seed: job.seed };
    const id = `rollout_${randomHex(32)}`;
    return {
      id,
      payload,
      mils,
      fields: { ...fields, ...score && PLACEHOLDER_SCORES },
      status: "queued",
      wallMs: 0,
    };
  }

  async function finish(
    c: Context<RequestEnv>,
    rollout: Rollout,
    job: Job,
    { webhookUrl }: Params,
  ): Promise<void> {
    try {
      const [video, wallMs] = await engine.run(c.env, () => engine.render(job));
      host.add(rollout.id, video);
      Object.assign(rollout, { status: "succeeded", wallMs });
    } catch (error) {
      rollout.status = "failed";
      throw error;
    }
    if (webhookUrl) engine.options.onWebhook?.(webhookUrl, envelope(rollout, c.req.url));
  }

  return new Hono<RequestEnv>()
    .post("/v1/rollouts", async (c) => {
      const key = c.req.header("Idempotency-Key");
      if (key !== undefined && !UUID.test(key)) {
        throw new Refusal(400, "Idempotency-Key must be a UUID");
      }
      const [job, params] = await readOrder(c.req.raw, engine);
      const payload = JSON.stringify([await fingerprint(job), params]);

      const earlier = key ? byKey.get(key) : undefined;
      if (earlier && earlier.status !== "failed") {
        if (earlier.payload !== payload) {
          throw new Refusal(422, "This Idempotency-Key has another payload");
        }
        if (earlier.status === "queued" && !params.isAsync) {
          throw new Refusal(409, "That rollout is still running");
        }
        return answer(c, earlier);
      }
      const rollout = queue(job, params, payload, c.env.requestId);
      byId.set(rollout.id, rollout);
      if (key && engine.options.idempotency !== false) byKey.set(key, rollout);
      const finishing = finish(c, rollout, job, params);
      if (params.isAsync) finishing.catch(() => {});
      else await finishing;
      return answer(c, rollout);
    })
    .get("/v1/rollouts/:id", (c) => {
      const rollout = byId.get(c.req.param("id"));
      if (!rollout) throw new Refusal(404, "No such rollout");
      return answer(c, rollout);
    })
    .get("/videos/:file", (c) => host.serve(c.req.param("file").replace(/\.mp4$/, ""), c.req.raw));
}
