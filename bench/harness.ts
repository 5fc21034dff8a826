// Starts the servers and the clients, each as a process of its own, and times them.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { start } from "../tests/support/host.ts";
import { until } from "../tests/support/rig.ts";
import { findProgram } from "../tools/programs.ts";
import { INTEROP } from "../tools/python.ts";

const PYTHON = INTEROP.python;
const RUN = { deno: ["run", "-A"], bun: ["run"] };

/** The runtime of everything that is not measured. Bun's server takes the least CPU time. */
export const HELPER_RUNTIME = findProgram("bun") ? "bun" : "deno";

/** Starts a script that is a server, and prints its URL. */
export async function startServer(args, runtime = HELPER_RUNTIME) {
  const server = start(runtime, [...RUN[runtime], ...args]);
  await until(() => server.output.stdout.includes("\n"));
  return { ...server, url: server.output.stdout.trim() };
}

/** Starts the engine. `stats()` tells what it has sold since it was last asked. */
export async function startEngine({ clip, model }, options = {}) {
  const server = await startServer([
    "bench/engine.ts",
    JSON.stringify({ clip, model, ...options }),
  ]);
  return { ...server, stats: async () => (await fetch(`${server.url}/stats`)).json() };
}

/** Runs a Python script to its end. */
export async function python(args) {
  const { code, stderr } = await start(PYTHON, args).done;
  assert.equal(code, 0, stderr);
}

/** Runs one client, such as `ours deno`, `floor bun` or `vendor`, and checks that it did its rows. */
export async function measure(client, { env, keep, rows, ...job }) {
  const [name, runtime] = client.split(" ");
  const script = `bench/clients/${name}.${runtime ? "ts" : "py"}`;
  const flags = runtime === "deno"
    ? ["run", "-A", ...name === "many_rows" ? ["--v8-flags=--expose-gc"] : []]
    : [];
  const started = performance.now();
  const { code, stdout, stderr } = await start(runtime ?? PYTHON, [
    ...flags,
    script,
    JSON.stringify({ ...job, rows }),
  ], { env }).done;
  const timing = { seconds: (performance.now() - started) / 1000, exitedAt: Date.now() };
  assert.equal(code, 0, `${client}: ${stderr}`);
  const result = { ...JSON.parse(stdout), ...timing };
  assert.equal(result.ok, rows, `${client} did not finish`);
  if (job.to?.startsWith("/") && !keep) rmSync(job.to, { recursive: true });
  return result;
}

/** Runs the clients in turn, several times over, so that a slow spell of the machine hits them all. */
export async function inRounds(rounds, clients, run) {
  const samples = Object.fromEntries(clients.map((client) => [client, []]));
  for (let round = 0; round < rounds; round++) {
    for (const client of clients) samples[client].push(await run(client, round));
  }
  return samples;
}

/** The median of some numbers. */
export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** The median of one field of some samples. */
export function typical(samples, field) {
  return median(samples.map((sample) => sample[field]));
}

/** The ratio of two clients round by round: its median, and as text with its range. */
export function ratio(samples, others, field) {
  const ratios = samples.map((sample, round) => sample[field] / others[round][field]);
  const show = (value) => value.toFixed(value < 10 ? 2 : 1);
  const range = ratios.length > 1
    ? ` (${show(Math.min(...ratios))}–${show(Math.max(...ratios))})`
    : "";
  return { value: median(ratios), text: `${show(median(ratios))}×${range}` };
}

/** Runs the `dream` command. Resolves to its time and its peak memory. */
export async function dream(runtime, args, env) {
  const launch = [...RUN[runtime], "bench/clients/command.ts"];
  const variables = { DREAM_API_KEY: "bench", ...env };
  const started = performance.now();
  const { code, stdout, stderr } = await start(runtime, [...launch, ...args], { env: variables })
    .done;
  assert.equal(code, 0, stderr);
  return { ...JSON.parse(stdout), seconds: (performance.now() - started) / 1000 };
}
