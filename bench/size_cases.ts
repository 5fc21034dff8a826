// Whether the cost of a run follows the work that it does, and not the size of its job.
import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { serveLocally } from "../emulator/server.ts";
import { startMemoryS3 } from "../tests/support/memory_s3.ts";
import { makeEpisodes } from "./fixtures.ts";
import { dream, inRounds, measure, ratio, startEngine, typical } from "./harness.ts";
import { line, megabytes, RUNTIMES } from "./line.ts";

/** Runs each runtime on each size in turn. The samples are keyed as `deno 20000`. */
function bySize(rounds, sizes, run) {
  const jobs = RUNTIMES.flatMap((runtime) => sizes.map((size) => `${runtime} ${size}`));
  return inRounds(rounds, jobs, (job) => run(job.split(" ")[0], Number(job.split(" ")[1])));
}

/** What a few rows cost from a large folder. */
export async function fewRows({ full, scratch }) {
  await using engine = await startEngine(full);
  const sizes = [20_000, 200_000];
  for (const pairs of sizes) makeEpisodes(join(scratch, `in-${pairs}`), full, pairs);
  const runs = await bySize(5, sizes, async (runtime, pairs) => {
    const args = ["run", join(scratch, `in-${pairs}`), join(scratch, "out"), "--limit", "20"];
    const usage = await dream(runtime, args, { DREAM_BASE_URL: engine.url });
    assert.equal((await engine.stats()).purchases, 20);
    rmSync(join(scratch, "out"), { recursive: true });
    return usage;
  });
  const name = "`dream run --limit 20`, peak memory with 20,000 and 200,000 pairs";
  return [line(name, "≤ 1.5×", "not run", (runtime) => {
    const [few, many] = sizes.map((pairs) => runs[`${runtime} ${pairs}`]);
    const growth = ratio(many, few, "peakMb");
    return [`${megabytes(few)} and ${megabytes(many)}; ${growth.text}`, growth.value <= 1.5];
  })];
}

/** Counts the requests to the bucket and to the engine that come before the first purchase. */
async function countRequestsBeforePurchase(runtime, { pairs, tiny, engine }) {
  await using bucket = await startMemoryS3({ pairs, contents: tiny.contents });
  let [requests, requestsBefore] = [0, undefined];
  await using counter = await serveLocally(async (request) => {
    const { pathname, search } = new URL(request.url);
    if (pathname === "/v1/rollouts") requestsBefore ??= requests;
    requests++;
    const { method, headers } = request;
    const body = ["GET", "HEAD"].includes(method) ? undefined : await request.arrayBuffer();
    const target = pathname.startsWith("/v1/") ? engine.url : bucket.url;
    const passed = [...headers].filter(([name]) => name.startsWith("if-"));
    const reply = await fetch(target + pathname + search, { method, headers: passed, body });
    return new Response(reply.body, reply);
  }, {});
  await dream(runtime, [
    "run",
    "s3://robots/in",
    "s3://robots/out",
    "--budget",
    "5",
    "--limit",
    "100",
  ], {
    DREAM_BASE_URL: counter.url,
    AWS_ENDPOINT_URL: counter.url,
    AWS_ACCESS_KEY_ID: "bench",
    AWS_SECRET_ACCESS_KEY: "bench",
  });
  return { requestsBefore };
}

/** How soon an unattended run starts to buy. */
export async function firstPurchase({ tiny }) {
  await using engine = await startEngine(tiny);
  const sizes = [300, 3000, 30_000];
  const runs = await bySize(
    3,
    sizes,
    (runtime, pairs) => countRequestsBeforePurchase(runtime, { pairs, tiny, engine }),
  );
  const name =
    "`dream run` on S3, requests before the first purchase with 300, 3,000 and 30,000 rows";
  return [line(name, "under 80; does not grow", "not run", (runtime) => {
    const counts = sizes.map((pairs) => typical(runs[`${runtime} ${pairs}`], "requestsBefore"));
    return [counts.join(", "), Math.max(...counts) < 80 && counts[2] <= counts[1] + 2];
  })];
}

/** Whether a row costs more in a longer run. */
export async function longRun({ tiny, scratch }) {
  await using engine = await startEngine(tiny);
  const sizes = [10_000, 100_000];
  for (const rows of sizes) makeEpisodes(join(scratch, `in-${rows}`), tiny, rows);
  const runs = await bySize(3, sizes, async (runtime, rows) => {
    const job = {
      baseUrl: engine.url,
      from: join(scratch, `in-${rows}`),
      to: join(scratch, "out"),
      rows,
    };
    const run = await measure(`ours ${runtime}`, job);
    return { ...run, rowMs: 1000 * run.seconds / rows };
  });
  const flat = (name, field, show) =>
    line(`${name}, 10,000 and 100,000 tiny rows bought`, "flat (≤ 1.1×)", "not run", (runtime) => {
      const [few, many] = sizes.map((rows) => runs[`${runtime} ${rows}`]);
      const growth = ratio(many, few, field);
      return [`${show(few)} and ${show(many)}; ${growth.text}`, growth.value <= 1.1];
    });
  return [
    flat("Time for each row", "rowMs", (samples) => `${typical(samples, "rowMs").toFixed(2)} ms`),
    flat("Peak memory", "peakMb", megabytes),
  ];
}
