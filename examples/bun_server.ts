// A server that makes rollouts for its own clients, who never see the key or the signed URL.
// Everyone who can reach it spends your money, so it listens on the loopback address only.
//
//   bun run bun_server.ts
//   curl -F frame=@frame.png -F actions=@actions.npy localhost:3000/rollouts -o rollout.mp4
import process from "node:process";
import { Client, InputValidationError } from "@dream/engine";
import { Hono } from "hono";

const client = new Client();
const model = await client.models.active();

const app = new Hono()
  .post("/rollouts", async (c) => {
    // Any web page that is open on this machine could post a form here.
    if (c.req.header("Origin")) return c.text("Browsers may not call this", 403);
    const { frame, actions } = await c.req.parseBody();
    // The SDK would take a string for a path on this machine.
    if (!(frame instanceof File && actions instanceof File)) {
      return c.text('Send the files "frame" and "actions"', 400);
    }
    const rollout = await model.predict({ startFrame: frame, actions });
    return c.body(rollout.stream(), 200, {
      "Content-Type": "video/mp4",
      "X-Rollout-Id": rollout.id,
    });
  })
  .onError((error, c) => {
    if (error instanceof InputValidationError) return c.text(error.message, 400);
    console.error(error.message);
    return c.text("The engine failed", 502);
  });

// Bun drops a connection after ten idle seconds, and a cold start takes ninety.
export default {
  hostname: "127.0.0.1",
  port: Number(process.env.PORT ?? 3000),
  idleTimeout: 255,
  fetch: app.fetch,
};
