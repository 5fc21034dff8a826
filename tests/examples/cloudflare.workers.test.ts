// The example Workers, as their own wrangler.jsonc configures them, in real workerd.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { parquetReadObjects } from "hyparquet";
import { ROOT } from "../../tools/environment.ts";
import { bundle, startWorker } from "../../tools/workerd.ts";
import { delay, ids, rig, rows, until, usd } from "../support/rig.ts";

/** Deploys an example, with a `fetch` handler through which the test fills and reads its bucket. */
async function deploy(example, emulator, { queueHandler = "worker.queue", vars } = {}) {
  const config = JSON.parse(
    readFileSync(`${ROOT}/examples/${example}/wrangler.jsonc`, "utf8").replace(/^\s*\/\/.*/gm, ""),
  );
  const contents = `
    import worker from "./examples/${example}/${config.main}";
    console.log = console.warn = () => {};
    export default {
      scheduled: worker.scheduled,
      queue: ${queueHandler},
      async fetch(request, env) {
        const path = new URL(request.url).pathname.slice(1);
        if (path.endsWith("/")) {
          return Response.json((await env.BUCKET.list({ prefix: path })).objects.map(({ key }) => key));
        }
        if (path) return new Response((await env.BUCKET.get(path)).body);
        for (const [key, file] of await request.formData()) await env.BUCKET.put(key, file);
        return new Response();
      },
    };`;
  const server = await emulator.listen();
  const { producers = [], consumers = [] } = config.queues ?? {};
  const worker = startWorker(await bundle({ stdin: { contents, resolveDir: ROOT } }), {
    unsafeTriggerHandlers: true,
    compatibilityDate: config.compatibility_date,
    bindings: { ...config.vars, ...vars, DREAM_API_KEY: "dre_key", DREAM_BASE_URL: server.url },
    r2Buckets: config.r2_buckets.map(({ binding }) => binding),
    queueProducers: Object.fromEntries(producers.map(({ binding, queue }) => [binding, queue])),
    queueConsumers: Object.fromEntries(consumers.map((each) => [each.queue, {
      maxBatchSize: each.max_batch_size,
      maxBatchTimeout: each.max_batch_timeout,
      maxRetries: each.max_retries,
      deadLetterQueue: each.dead_letter_queue,
    }])),
  });
  // Miniflare's proxies of a binding are not used, because on Bun they fail after an idle time.
  const get = async (path) => await fetch(new URL(path, await worker.ready));
  return {
    async upload(episodes) {
      const body = new FormData();
      for (const { rowId, frameBytes, actionsBytes } of episodes) {
        body.append(`episodes/${rowId}.png`, new File([frameBytes], "frame"));
        body.append(`episodes/${rowId}.npy`, new File([actionsBytes], "actions"));
      }
      assert.equal((await fetch(await worker.ready, { method: "POST", body })).status, 200);
    },
    tick: async () => assert.equal(await (await get("/cdn-cgi/handler/scheduled")).text(), "ok"),
    table: async () =>
      parquetReadObjects({ file: await (await get("/rollouts/metadata.parquet")).arrayBuffer() }),
    keys: async (prefix) => await (await get(`/${prefix}`)).json(),
    [Symbol.asyncDispose]: () => worker.dispose().then(server.close),
  };
}

test("the cron Worker's ticks overlap, go on where the last one stopped, and buy each row once", async () => {
  const { emulator, ledger } = rig({ apiKey: "dre_key", idempotency: false, latencyMs: 20 });
  await using cloud = await deploy("cron_worker", emulator);
  await cloud.upload(rows(30));
  await Promise.all([cloud.tick(), cloud.tick()]);
  await cloud.upload(rows(40));
  await cloud.tick();
  assert.deepEqual([ids(await cloud.table()), ledger.debits], [ids(rows(40)), 40]);
});

test("the cron Worker's budget holds over all of its runs", async () => {
  const { emulator, ledger } = rig({ apiKey: "dre_key", idempotency: false });
  await using cloud = await deploy("cron_worker", emulator, { vars: { BUDGET_USD: usd(12) } });
  for (const count of [7, 20, 20]) {
    await cloud.upload(rows(count));
    await cloud.tick();
  }
  assert.deepEqual([ids(await cloud.table()), ledger.debits], [ids(rows(12)), 12]);
});

// Some batches are delivered twice at once; some fail before their work, and some after it, unacknowledged.
const UNRELIABLE = `async (batch, env) => {
  const turn = globalThis.turn = (globalThis.turn ?? 0) + 1;
  const mute = { messages: batch.messages.map(({ body, attempts }) => ({ body, attempts, ack() {}, retry() {} })) };
  if (turn % 9 === 1) await env.ROWS.sendBatch(batch.messages.map(({ body }) => ({ body })));
  if (turn % 9 === 3) await worker.queue(mute, env);
  if (turn % 9 === 3 || turn % 9 === 5) throw new Error("the consumer died");
  await Promise.all([worker.queue(batch, env), turn % 9 === 7 && worker.queue(mute, env)]);
}`;

test("1,000 rows go cron, queue, R2 through duplicates, dying consumers and lost replies", async () => {
  // Each of these loses its first reply only, so that no row waits out a redelivery.
  const keys = new Set();
  function faults({ route, headers }) {
    const isFirst = route === "predict" && !keys.has(headers["idempotency-key"]);
    if (isFirst) keys.add(headers["idempotency-key"]);
    return isFirst && keys.size % 40 === 0 ? { drop: true } : undefined;
  }
  const { emulator, ledger, seen } = rig({ apiKey: "dre_key", faults });
  await using cloud = await deploy("queue_worker", emulator, { queueHandler: UNRELIABLE });
  await cloud.upload(rows(1000));
  await cloud.tick();
  await until(() => ledger.debits >= 1000, 240_000);
  await until(async () => {
    await delay(1000).then(cloud.tick);
    return (await cloud.table()).length === 1000;
  });
  assert.deepEqual(ids(await cloud.table()), ids(rows(1000)));
  assert.deepEqual(
    await cloud.keys("rollouts/videos/"),
    ids(rows(1000)).map((id) => `rollouts/videos/${id}.mp4`),
  );
  assert.deepEqual([ledger.debits, await cloud.keys("rollouts/.dream/conflicts/")], [1000, []]);
  assert.ok(seen("predict").length >= 1025);
});

test("each entry point but the command bundles with no Node built-in", async () => {
  const { exports } = JSON.parse(readFileSync(`${ROOT}/deno.json`, "utf8"));
  for (const entry of Object.keys(exports).filter((name) => name !== "./cli")) {
    const contents = `export * from "@dream/engine${entry.slice(1)}";`;
    const code = await bundle({ stdin: { contents, resolveDir: ROOT }, minify: true });
    assert.doesNotMatch(code, /(from|import\()\s*"node:/, entry);
  }
});
