import { type Context, Hono } from "hono";
import { randomHex } from "../../src/base/bytes.ts";
import {
  type Engine,
  fingerprint,
  frameCountOf,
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
import { HttpError, invalidField } from "../service/http_error.ts";
import type { VideoHost } from "../service/videos.ts";

interface Params {
  readonly score: boolean;
  readonly isAsync: boolean;
  readonly webhookUrl: string | undefined;
}

interface Rollout {
  readonly id: string;
  /** Identifies the request's contents, to detect an idempotency key reused for other inputs. */
  readonly payload: string;
  /** The price, in mils of $0.0001. */
  readonly mils: number;
  /** The fields of the JSON reply that never change. */
  readonly fields: Record<string, unknown>;
  status: "queued" | "succeeded" | "failed";
  wallMs: number;
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
// The scores are constants, because the emulator has no real video to compare with.
const PLACEHOLDER_SCORES = { psnr_db: 20, ssim: 0.5, lpips: 0.5 };

async function readRolloutRequest(request: Request, engine: Engine): Promise<[Job, Params]> {
  const form = await readForm(request);
  const text = readText(form, "params");
  if (text === undefined) throw invalidField("params", "Field required");
  const params: Record<string, unknown> = Object(parseField("params", () => JSON.parse(text)));
  const { model, score = false, mode = "sync", webhook_url: webhookUrl } = params;
  checkModel(model, engine.model);
  if (typeof score !== "boolean") throw invalidField("score", "Expected a boolean");
  if (mode !== "sync" && mode !== "async") throw invalidField("mode", 'Expected "sync" or "async"');
  if (webhookUrl !== undefined && typeof webhookUrl !== "string") {
    throw invalidField("webhook_url", "Expected a URL");
  }

  const frame = await readFrame(form, "start_frame", engine.model);
  const [actions, ...more] = await readActions(form, engine.model);
  if (more.length > 0) throw invalidField("actions", "Expected one file");
  const job = { frame, actions, ...toSettings(params) };
  return [job, { score, isAsync: mode === "async", webhookUrl }];
}

/** Throws unless a request that repeats an idempotency key may get the earlier rollout. */
function checkRepeatedRequest(earlier: Rollout, payload: string, { isAsync }: Params): void {
  if (earlier.payload !== payload) {
    throw new HttpError(422, "This Idempotency-Key has another payload");
  }
  if (earlier.status === "queued" && !isAsync) {
    throw new HttpError(409, "That rollout is still running");
  }
}

/** The rollouts that the server remembers, by id and by idempotency key. */
export interface KnownRollouts {
  readonly byId: Map<string, Rollout>;
  readonly byKey: Map<string, Rollout>;
}

/** Creates the `/v1/rollouts` routes, which reply with JSON and honour idempotency keys. */
export function rolloutRoutes(
  engine: Engine,
  host: VideoHost,
  { byId, byKey }: KnownRollouts,
): Hono<RequestEnv> {
  /** Returns the JSON that describes a rollout. A finished one gets a newly signed URL. */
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

  function chargeAndCreate(
    job: Job,
    { score }: Params,
    payload: string,
    requestId: string,
  ): Rollout {
    const frames = frameCountOf(job);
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

  async function render(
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
        throw new HttpError(400, "Idempotency-Key must be a UUID");
      }
      const [job, params] = await readRolloutRequest(c.req.raw, engine);
      const payload = JSON.stringify([await fingerprint(job), params]);

      const earlier = key ? byKey.get(key) : undefined;
      if (earlier && earlier.status !== "failed") {
        checkRepeatedRequest(earlier, payload, params);
        return answer(c, earlier);
      }
      const rollout = chargeAndCreate(job, params, payload, c.env.requestId);
      byId.set(rollout.id, rollout);
      if (key && engine.options.idempotency !== false) byKey.set(key, rollout);
      const rendering = render(c, rollout, job, params);
      if (params.isAsync) rendering.catch(() => {});
      else await rendering;
      return answer(c, rollout);
    })
    .get("/v1/rollouts/:id", (c) => {
      const rollout = byId.get(c.req.param("id"));
      if (!rollout) throw new HttpError(404, "No such rollout");
      return answer(c, rollout);
    })
    .get("/videos/:file", (c) => host.serve(c.req.param("file").replace(/\.mp4$/, ""), c.req.raw));
}
