// The handlers of a cron Worker and of a queue job. The benchmark calls each by its path.
import { queueJob } from "../../io/queue.ts";
import { framesFromR2, rolloutsToR2 } from "../../io/r2.ts";
import { Client } from "../../mod.ts";

/** An R2 binding that asks the simulated bucket. */
function bindingTo(url) {
  const call = (name, args, body) =>
    fetch(`${url}/${name}?args=${encodeURIComponent(JSON.stringify(args))}`, {
      method: "POST",
      body,
    });
  return {
    list: async (options) => (await call("list", [options])).json(),
    put: async (key, bytes, options) => (await call("put", [key, options], bytes)).json(),
    delete: async (keys) => void await (await call("delete", [], JSON.stringify(keys))).json(),
    async get(key, options) {
      const reply = await call("get", [key, options]);
      if (!reply.ok) return await reply.arrayBuffer(), null;
      return { ...JSON.parse(reply.headers.get("object")), arrayBuffer: () => reply.arrayBuffer() };
    },
  };
}

export default {
  async fetch(request) {
    const { handler, bucketUrl, baseUrl, bodies } = await request.json();
    const bucket = bindingTo(bucketUrl);
    const client = new Client({ apiKey: "bench", baseUrl });
    const [source, sink] = [
      framesFromR2(bucket, { prefix: "in" }),
      rolloutsToR2(bucket, { prefix: "out" }),
    ];
    const options = { budgetUsd: 100_000, onWarning() {} };
    if (handler === "cron") {
      const rollouts = client.predictMany({ ...options, limit: 20 });
      await source.pipeThrough(rollouts).pipeTo(sink);
      return Response.json(await rollouts.result);
    }
    const sent = [];
    const queue = {
      sendBatch: (batch) => Promise.resolve(sent.push(...batch.map(({ body }) => body))),
    };
    const job = queueJob({ client, source, sink, queue, deadLetters: queue, ...options });
    if (handler === "enqueue") return Response.json({ ...await job.enqueue(), sent });
    return Response.json(
      await job.consume({ messages: bodies.map((body) => ({ body, attempts: 1, ack() {} })) }),
    );
  },
};
