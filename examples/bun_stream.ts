// A server that streams the records of a capped run to its caller, as one line of JSON each.
// It saves nothing, so each request starts at the first episode, with a cap of its own.
// Everyone who can reach it spends your money, so it listens on the loopback address only.
//
//   bun run bun_stream.ts EPISODES MAX_COST_USD
//   curl -X POST localhost:3000
import { Buffer } from "node:buffer";
import process from "node:process";
import { Client } from "@dream/engine";
import { framesFromDir } from "@dream/engine/io/dir";

const [episodes, maxCostUsd] = process.argv.slice(2);
if (!(Number(maxCostUsd) > 0)) throw new Error("Usage: bun_stream.ts EPISODES 0.50");
const client = new Client();

async function* lines(): AsyncGenerator<string> {
  const rollouts = client.predictMany({ maxCostUsd: Number(maxCostUsd) });
  try {
    for await (const { rowId, mp4Bytes } of framesFromDir(episodes).pipeThrough(rollouts)) {
      yield `${JSON.stringify({ rowId, mp4: Buffer.from(mp4Bytes).toString("base64") })}\n`;
    }
    const { ok, failed, failures } = await rollouts.result;
    const errors = failures.map(({ rowId, error }) => ({ rowId, message: error.message }));
    yield `${JSON.stringify({ end: "done", ok, failed, errors })}\n`;
  } catch (error) {
    // If the body itself errored, Bun would drop the connection with paid records still unsent.
    yield `${JSON.stringify({ end: "halted", reason: String(error) })}\n`;
  }
}

export default {
  hostname: "127.0.0.1",
  port: Number(process.env.PORT ?? 3000),
  // Bun drops a connection after ten idle seconds, and a cold start takes ninety.
  idleTimeout: 255,
  fetch(request: Request): Response {
    // Any web page that is open on this machine could post here, and would send an Origin.
    if (request.method !== "POST" || request.headers.has("Origin")) {
      return new Response("Send a POST, and not from a browser", { status: 403 });
    }
    const body = ReadableStream.from(lines()).pipeThrough(new TextEncoderStream());
    return new Response(body, { headers: { "Content-Type": "application/x-ndjson" } });
  },
};
