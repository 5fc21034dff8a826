import { Hono } from "hono";
import type { Engine, RequestEnv } from "../service/engine.ts";
import { HttpError } from "../service/http_error.ts";

const INACTIVE_SLUG = "emulator-inactive";

function describeModel({ model }: Engine, slug: string): Record<string, unknown> {
  const active = slug === model.slug;
  return {
    slug,
    name: `${slug} (emulated)`,
    provider: "emulator",
    category: "world-model",
    summary: "Pans the start frame. It predicts nothing.",
    description: "A stand-in for tests and demos, with the shapes and the price of the real model.",
    intended_use: "Testing clients",
    training_data: "None",
    license: "MIT",
    links: {},
    price_per_frame_usd: model.pricePerFrameUsd,
    active,
    is_flagship: active,
    is_benchmarked: false,
    upstream_provider: {
      key: "emulator",
      name: "The @dream/engine emulator",
      short_name: "Emulator",
    },
    spec: {
      model_size: "2B",
      embodiment: model.embodiment,
      action_dim: model.actionDim,
      chunk_size: model.chunkSize,
      resolution: model.resolution,
      default_num_steps: 35,
      default_guidance: 0,
      runner: "emulator",
      output_kind: "video",
      encoder_name: null,
      temporal_compression: null,
    },
    benchmark: null,
  };
}

/** Creates the routes for the models, the price list and the service's health. */
export function catalogRoutes(engine: Engine): Hono<RequestEnv> {
  const { slug: active, pricePerFrameUsd: price } = engine.model;
  const slugs = [active, INACTIVE_SLUG];
  return new Hono<RequestEnv>()
    .get("/v1/models", (c) => c.json({ data: slugs.map((slug) => describeModel(engine, slug)) }))
    .get("/v1/models/:slug", (c) => {
      if (!slugs.includes(c.req.param("slug"))) throw new HttpError(404, "No such model");
      return c.json(describeModel(engine, c.req.param("slug")));
    })
    .get("/v1/specs", (c) => {
      if (engine.options.olderServer) return c.json({ specs: slugs });
      const specs = slugs.map((slug) => ({ slug, price_per_frame_usd: price }));
      return c.json({ specs, default_price_usd_per_frame: price });
    })
    .get("/v1/status", (c) => {
      const uptime_s = Math.floor((Date.now() - engine.startedAt) / 1000);
      return c.json({ model: active, emulator: true, uptime_s, running: engine.running });
    })
    .get("/healthz", (c) => c.json({ status: "ok" }));
}
