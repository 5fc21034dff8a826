// Very many tiny rows under one caller's signal, against an engine in this process.
import { getEventListeners } from "node:events";
import { readFileSync } from "node:fs";
import process from "node:process";
import { Client } from "../../mod.ts";
import { sleep } from "../../src/base/abort.ts";
import { job, report } from "./report.ts";

const [frameBytes, actionsBytes, clip] = [job.frame, job.actions, job.clip].map((path) =>
  readFileSync(path)
);
const fetch = (url) =>
  url.endsWith("/models") ? Response.json({ data: [job.model] }) : new Response(clip);
const heapsMb = [];

async function* rows() {
  for (let i = 1; i <= job.rows; i++) {
    yield { rowId: `row_${i}`, frameBytes, actionsBytes };
    // A real network would give the runtime these turns, in which it runs its finalisers.
    if (i % 100 === 0) await sleep(0);
    if (i !== job.rows / 10 && i !== job.rows) continue;
    for (const _ of ["finalise", "collect"]) {
      globalThis.Bun ? Bun.gc(true) : globalThis.gc();
      await sleep(50);
    }
    heapsMb.push(process.memoryUsage().heapUsed / 2 ** 20);
  }
}

const { signal } = new AbortController();
const client = new Client({ baseUrl: "http://engine.invalid", fetch });
const rollouts = client.predictMany({ concurrency: 8, signal });
await ReadableStream.from(rows()).pipeThrough(rollouts).pipeTo(new WritableStream());
const { ok } = await rollouts.result;
report({ ok, heapsMb, listeners: getEventListeners(signal, "abort").length, endedAt: Date.now() });
