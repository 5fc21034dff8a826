// An engine that costs as little as one can: it checks nothing, and answers with a ready clip.
// It runs in a process of its own, and prints its URL.
import { readFileSync } from "node:fs";
import process from "node:process";
import { setTimeout } from "node:timers/promises";
import { Semaphore } from "../src/base/sync.ts";

const { clip: clipPath, model, latencyMs = 0, slots = Infinity } = JSON.parse(process.argv[2]);
const clip = readFileSync(clipPath);
const pool = new Semaphore(slots);
const fresh = () => ({ purchases: 0, firstAt: 0, lastAt: 0 });
let stats = fresh();

const headers = {
  "X-DreamEngine-Request-Id": "req_bench",
  "X-DreamEngine-Engine-Wall-Ms": "1",
  "X-DreamEngine-Estimated-Charge-USD": "0.0245",
};
const video = () => new Response(clip, { headers: { ...headers, "Content-Type": "video/mp4" } });

async function fetch(request) {
  const { pathname, origin } = new URL(request.url);
  if (pathname === "/v1/models") return Response.json({ data: [model] });
  if (pathname === "/video") return video();
  if (pathname === "/stats") {
    const reply = Response.json(stats);
    stats = fresh();
    return reply;
  }
  if (request.method !== "POST") return new Response(null, { status: 404 });
  for await (const _ of request.body ?? []);
  stats.purchases++;
  stats.firstAt ||= Date.now();
  if (latencyMs > 0) await pool.run(() => setTimeout(latencyMs));
  stats.lastAt = Date.now();
  if (pathname === "/v1/predict") return video();
  return Response.json({
    id: "rollout_bench",
    frames: 49,
    cost_usd: 0.0245,
    video_url: `${origin}/video`,
  }, { headers });
}

const address = { hostname: "127.0.0.1", port: 0 };
const { port } = globalThis.Bun
  ? Bun.serve({ ...address, idleTimeout: 255, fetch })
  : Deno.serve({ ...address, onListen() {} }, fetch).addr;
console.log(`http://127.0.0.1:${port}`);
