// Runs a sample of the manual. If it is a Worker, its cron handler is called once.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { memoryBucket } from "./memory_bucket.ts";

const { default: worker } = await import(pathToFileURL(process.argv[2]).href);
if (worker) {
  const BUCKET = memoryBucket();
  for (const key of ["episodes/grasp.png", "episodes/grasp.npy"]) {
    await BUCKET.put(key, new Uint8Array(readFileSync(key)));
  }
  const messages = [];
  const queue = { sendBatch: (batch) => Promise.resolve(void messages.push(...batch)) };
  const env = { BUCKET, ROWS: queue, DEAD: queue, DREAM_API_KEY: "dre_key" };
  await worker.scheduled({}, env);
  const delivered = messages.map(({ body }) => ({ body, attempts: 1, ack() {}, retry() {} }));
  await worker.queue?.({ messages: delivered }, env);
  assert.ok(await BUCKET.get("rollouts/videos/grasp.mp4"), "the Worker saved no video");
}
