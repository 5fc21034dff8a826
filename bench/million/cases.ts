// A job of a million pairs in real workerd, whose heap has a limit that ends the process.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { start } from "../../tests/support/host.ts";
import { until } from "../../tests/support/rig.ts";
import { bundle, workerdPath } from "../../tools/workerd.ts";
import { startEngine, startServer } from "../harness.ts";

// Use 400,000 pairs or more. The bucket waits until a half-done table is too large for one file.
const PAIRS = Number(process.env.BENCH_PAIRS ?? 1_000_000);
const MOST = { memoryMb: 128, calls: 5000, cpuSeconds: 30 };
const MESSAGES_PER_BATCH = 50;
// The young generation takes three times its flag. The rest of the 128 MB is left for buffers.
const CONFIG = `
using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  v8Flags = ["--max-old-space-size=64", "--max-semi-space-size=4"],
  services = [
    (name = "main", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js")],
      compatibilityDate = "2026-04-01",
    )),
    (name = "internet", network = (allow = ["local"])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;

/** Reads the CPU time of a process, and its memory without the pages of workerd's own program. */
function usageOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const [residentMb, peakMb, programMb] = ["VmRSS", "VmHWM", "RssFile"].map((name) =>
    new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1] / 1024
  );
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15);
  const cpuSeconds = (Number(user) + Number(system)) / 100;
  return { residentMb: residentMb - programMb, peakMb: peakMb - programMb, cpuSeconds };
}

/** Calls some handlers, one after another, in a new process. The figures are the worst call's. */
async function inWorker({ scratch, bucket, engine }, requests) {
  await using workerd = start(workerdPath(), [
    "serve",
    join(scratch, "config.capnp"),
    "--control-fd=1",
  ]);
  await until(() =>
    workerd.output.stdout.includes("\n") ||
    assert.equal(workerd.child.exitCode, null, workerd.output.stderr)
  );
  const { port } = JSON.parse(workerd.output.stdout.split("\n")[0]);
  const idle = usageOf(workerd.child.pid);
  const worst = { memoryMb: 0, calls: 0, cpuSeconds: 0 };
  let result;
  for (const request of requests) {
    const [before, callsBefore] = [usageOf(workerd.child.pid), await bucket.ask("calls")];
    const body = JSON.stringify({ ...request, bucketUrl: bucket.url, baseUrl: engine.url });
    result = await fetch(`http://127.0.0.1:${port}`, { method: "POST", body })
      .then((reply) => reply.json()).catch(() => assert.fail(workerd.output.stderr));
    const after = usageOf(workerd.child.pid);
    worst.memoryMb = after.peakMb - idle.residentMb;
    worst.calls = Math.max(worst.calls, await bucket.ask("calls") - callsBefore);
    worst.cpuSeconds = Math.max(worst.cpuSeconds, after.cpuSeconds - before.cpuSeconds);
  }
  return { ...worst, result };
}

function toCell({ memoryMb, calls, cpuSeconds }) {
  const isMet = memoryMb <= MOST.memoryMb && calls < MOST.calls && cpuSeconds <= MOST.cpuSeconds;
  return [
    `${Math.round(memoryMb)} MB; ${calls.toLocaleString("en")} calls; ${cpuSeconds.toFixed(1)} s`,
    isMet,
  ];
}

async function cronRuns(setup) {
  const first = await inWorker(setup, [{ handler: "cron" }]);
  const next = await inWorker(setup, [{ handler: "cron" }]);
  assert.deepEqual([first.result.ok, first.result.failed], [20, 0]);
  assert.equal(next.result.ok, first.result.stoppedBy ? 20 : 0);
  return [first, next];
}

async function queueRuns(setup) {
  const first = await inWorker(setup, [{ handler: "enqueue" }]);
  const { sent } = first.result;
  assert.ok(sent.length >= 20);
  const batches = Array.from(
    { length: Math.ceil(sent.length / MESSAGES_PER_BATCH) },
    (_, index) => ({
      handler: "consume",
      bodies: sent.slice(index * MESSAGES_PER_BATCH, (index + 1) * MESSAGES_PER_BATCH),
    }),
  );
  const consumers = await inWorker(setup, batches);
  const next = await inWorker(setup, [{ handler: "enqueue" }]);
  assert.equal(next.result.saved, first.result.saved + sent.length);
  return [first, consumers, next];
}

/** Every handler, at every stage of the job. */
export async function million({ full: { contents: _, ...full }, scratch }) {
  writeFileSync(
    join(scratch, "worker.js"),
    await bundle({ entryPoints: ["bench/million/worker.ts"] }),
  );
  writeFileSync(join(scratch, "config.capnp"), CONFIG);
  await using engine = await startEngine(full);
  await using server = await startServer([
    "bench/million/bucket.ts",
    JSON.stringify({ ...full, pairs: PAIRS }),
  ]);
  const ask = async (name, ...args) =>
    (await fetch(`${server.url}/${name}?args=${JSON.stringify(args)}`)).json();
  const setup = { scratch, engine, bucket: { url: server.url, ask } };

  const lines = [];
  for (
    const [name, stage, form] of [
      ["New", "new", "split"],
      ["Half done", "half done", "split"],
      ["Nearly finished", "nearly finished", "split"],
      ["Nearly finished, in format 1", "nearly finished", "unsplit"],
    ]
  ) {
    const figures = [];
    for (const measure of [cronRuns, queueRuns]) {
      await ask("reset", stage, form);
      figures.push(...await measure(setup));
    }
    lines.push({ table: "workers", name, cells: figures.map(toCell) });
  }
  return lines;
}
