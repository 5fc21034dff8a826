import { join } from "node:path";
import { startMemoryS3 } from "../tests/support/memory_s3.ts";
import { makeEpisodes } from "./fixtures.ts";
import { inRounds, measure, ratio, startEngine, typical } from "./harness.ts";
import {
  ALL,
  chartOf,
  line,
  megabytes,
  OURS,
  RUNTIMES,
  seconds,
  VENDOR,
  vendorCell,
} from "./line.ts";

/** An instant engine, against the floor and the vendor. */
export async function folder({ full, scratch }) {
  await using engine = await startEngine(full);
  const job = {
    baseUrl: engine.url,
    from: makeEpisodes(join(scratch, "in"), full, 1000),
    to: join(scratch, "out"),
    rows: 1000,
  };
  const runs = await inRounds(9, ALL, (client) => measure(client, job));
  return [
    line(
      "Folder to folder, 1,000 rows",
      "ahead of the vendor; ≤ 2× the floor on Deno, 3× on Bun",
      vendorCell(runs, seconds),
      (runtime) => {
        const ours = runs[`ours ${runtime}`];
        const floor = ratio(ours, runs[`floor ${runtime}`], "seconds");
        const text = `${seconds(ours)}; ${floor.text} the floor`;
        const isMet = floor.value <= (runtime === "deno" ? 2 : 3);
        if (!runs.vendor) return [text, isMet];
        const vendor = ratio(runs.vendor, ours, "seconds");
        return [`${text}; ${vendor.text} as fast as the vendor`, isMet && vendor.value > 1];
      },
      chartOf(runs, "seconds", "s"),
    ),
  ];
}

/** How busy slow slots are kept when storage is far away. */
export async function s3({ full }) {
  const [rows, slots, latencyMs] = [120, 8, 1000];
  await using engine = await startEngine(full, { latencyMs, slots });
  await using bucket = await startMemoryS3({ latencyMs: 100 });
  await Promise.all(
    Array.from(
      { length: rows },
      (_, i) =>
        [["png", full.contents.frame], ["npy", full.contents.actions]].map(
          ([extension, body]) =>
            fetch(`${bucket.url}/robots/in/${i}.${extension}`, { method: "PUT", body }),
        ),
    ).flat(),
  );
  const env = {
    AWS_ENDPOINT_URL: bucket.url,
    AWS_ACCESS_KEY_ID: "bench",
    AWS_SECRET_ACCESS_KEY: "bench",
    AWS_DEFAULT_REGION: "us-east-1",
  };
  const runs = await inRounds(1, [...VENDOR, ...OURS], async (client) => {
    const run = await measure(client, {
      baseUrl: engine.url,
      env,
      from: "s3://robots/in/",
      to: `s3://robots/${client.replace(" ", "-")}`,
      rows,
    });
    const { firstAt, lastAt } = await engine.stats();
    const workMs = rows * latencyMs / slots;
    return { busy: 100 * workMs / (lastAt - firstAt), overall: workMs / 10 / run.seconds };
  });
  const show = ([{ busy, overall }]) =>
    `${busy.toFixed(0)}% (${overall.toFixed(0)}% of the whole process)`;
  const judge = (runtime) => [show(runs[`ours ${runtime}`]), runs[`ours ${runtime}`][0].busy >= 95];
  return [
    line(
      "S3 to S3, 100 ms away: 8 slots of 1 s busy",
      "95%",
      vendorCell(runs, show),
      judge,
      chartOf(runs, "busy", "%"),
    ),
  ];
}

/** What a finished job costs to run again. */
export async function rerun({ tiny, scratch }) {
  await using engine = await startEngine(tiny);
  const sizes = [10_000, 100_000];
  for (const rows of sizes) makeEpisodes(join(scratch, `in-${rows}`), tiny, rows);
  // Each runtime reruns its own job, since Deno's stamps of a file are not Bun's.
  const jobs = RUNTIMES.flatMap((runtime) => sizes.map((rows) => `${runtime} ${rows}`));
  async function run(job) {
    const [runtime, rows] = job.split(" ");
    const result = await measure(`ours ${runtime}`, {
      baseUrl: engine.url,
      from: join(scratch, `in-${rows}`),
      to: join(scratch, `out-${runtime}-${rows}`),
      rows: Number(rows),
      keep: true,
    });
    return { ...result, ...await engine.stats() };
  }
  await inRounds(1, jobs, run);
  const runs = await inRounds(5, jobs, run);
  return [
    line(
      "Rerun of 10,000 and 100,000 finished rows",
      "no purchase; linear (≤ 11×)",
      "not run",
      (runtime) => {
        const [few, many] = sizes.map((rows) => runs[`${runtime} ${rows}`]);
        const purchases = [...few, ...many].reduce((sum, run) => sum + run.purchases, 0);
        const isLinear = ["seconds", "peakMb"].every((field) =>
          ratio(many, few, field).value <= 11
        );
        return [
          `${purchases} bought; ${seconds(few)} and ${seconds(many)}; ${megabytes(few)} and ${
            megabytes(many)
          }`,
          purchases === 0 && isLinear,
        ];
      },
    ),
  ];
}

/** A process that only makes a client. */
export async function startUp() {
  const clients = ["vendor", ...RUNTIMES.map((runtime) => `start_up ${runtime}`)];
  const runs = await inRounds(
    15,
    clients,
    (client) => measure(client, { baseUrl: "http://127.0.0.1:1", rows: 1 }),
  );
  const show = (samples) => `${Math.round(1000 * typical(samples, "seconds"))} ms`;
  return [
    line(
      "Start, import `.` and `./io`, make a client",
      "≤ 0.33× the vendor",
      show(runs.vendor),
      (runtime) => {
        const share = ratio(runs[`start_up ${runtime}`], runs.vendor, "seconds");
        return [`${show(runs[`start_up ${runtime}`])}; ${share.text}`, share.value <= 1 / 3];
      },
    ),
  ];
}
