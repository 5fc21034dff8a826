// Each case gives lines of the table: what was measured, the figure for the vendor's SDK, and for
// each runtime a figure and whether it meets the target.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { startMemoryS3 } from "../tests/support/memory_s3.ts";
import { bundle, ROOT } from "../tools/workerd.ts";
import { makeEpisodes } from "./fixtures.ts";
import { inRounds, measure, python, ratio, startEngine, startServer, typical } from "./harness.ts";

const RUNTIMES = ["deno", "bun"];
const OURS = RUNTIMES.map((runtime) => `ours ${runtime}`);
const ALL = ["vendor", ...RUNTIMES.flatMap((runtime) => [`floor ${runtime}`, `ours ${runtime}`])];

const seconds = (samples) => `${typical(samples, "seconds").toFixed(2)} s`;
const megabytes = (samples) => `${Math.round(typical(samples, "peakMb"))} MB`;
const chartOf = (samples, field, unit) => ({
  unit,
  bars: Object.entries(samples).map(([client, each]) => [client, typical(each, field)]),
});

function line(name, target, vendor, judge, chart) {
  return { name, target, vendor, cells: RUNTIMES.map((runtime) => judge(runtime)), chart };
}

async function folder({ full, scratch }) {
  await using engine = await startEngine(full);
  const job = {
    baseUrl: engine.url,
    from: makeEpisodes(join(scratch, "in"), full, 1000),
    to: join(scratch, "out"),
    rows: 1000,
  };
  const runs = await inRounds(5, ALL, (client) => measure(client, job));
  return [
    line(
      "Folder to folder, 1,000 rows",
      "≤ 1.3× the floor; ahead of the vendor",
      seconds(runs.vendor),
      (runtime) => {
        const ours = runs[`ours ${runtime}`];
        const [floor, vendor] = [
          ratio(ours, runs[`floor ${runtime}`], "seconds"),
          ratio(runs.vendor, ours, "seconds"),
        ];
        return [
          `${seconds(ours)}; ${floor.text} the floor; ${vendor.text} as fast as the vendor`,
          floor.value <= 1.3 && vendor.value > 1,
        ];
      },
      chartOf(runs, "seconds", "s"),
    ),
  ];
}

async function startHub({ full, scratch }, rows) {
  const hub = await startServer("bun", [
    "tests/support/hub_main.ts",
    '{"api":[1e9,300],"resolvers":[1e9,300]}',
  ]);
  const file = join(scratch, "train.parquet");
  await python(["bench/make_dataset.py", full.frame, String(rows), file]);
  await fetch(`${hub.url}/control/repos/lab/in/data/train-00000-of-00001.parquet`, {
    method: "PUT",
    body: readFileSync(file),
  });
  return {
    ...hub,
    env: {
      HF_ENDPOINT: hub.url,
      HF_TOKEN: "hf_write_token",
      HF_HOME: join(scratch, "hf"),
      HF_HUB_DISABLE_XET: "1",
    },
  };
}

async function hubToFolder(context) {
  await using engine = await startEngine(context.full);
  await using hub = await startHub(context, 200);
  const job = {
    baseUrl: engine.url,
    env: hub.env,
    from: "hf://datasets/lab/in",
    to: join(context.scratch, "out"),
    rows: 200,
  };
  const runs = await inRounds(3, ["vendor", ...OURS], (client) => measure(client, job));
  return [
    line(
      "Hub to folder, 200 rows",
      "10× the vendor on Deno, 15× on Bun",
      seconds(runs.vendor),
      (runtime) => {
        const speed = ratio(runs.vendor, runs[`ours ${runtime}`], "seconds");
        return [
          `${seconds(runs[`ours ${runtime}`])}; ${speed.text} as fast`,
          speed.value >= (runtime === "deno" ? 10 : 15),
        ];
      },
      chartOf(runs, "seconds", "s"),
    ),
  ];
}

async function hubToHub(context) {
  await using engine = await startEngine(context.full);
  await using hub = await startHub(context, 500);
  const job = { baseUrl: engine.url, env: hub.env, from: "hf://datasets/lab/in", rows: 500 };
  const run = (shardRows) =>
    inRounds(
      3,
      OURS,
      (client, round) =>
        measure(client, {
          ...job,
          shardRows,
          to: `hf://datasets/lab/${client.slice(5)}-${shardRows}-${round}`,
        }),
    );
  const [small, large] = [await run(50), await run(500)];
  return [
    line(
      "Hub to Hub, peak memory with 50- and 500-row shards",
      "does not grow (≤ 1.1×)",
      "not run",
      (runtime) => {
        const [a, b] = [small[`ours ${runtime}`], large[`ours ${runtime}`]];
        const growth = ratio(b, a, "peakMb");
        return [`${megabytes(a)} and ${megabytes(b)}; ${growth.text}`, growth.value <= 1.1];
      },
    ),
  ];
}

async function s3({ full }) {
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
  const runs = await inRounds(1, ["vendor", ...OURS], async (client) => {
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
      show(runs.vendor),
      judge,
      chartOf(runs, "busy", "%"),
    ),
  ];
}

async function memory({ full, scratch }) {
  await using engine = await startEngine(full);
  const job = (rows, to) => ({
    baseUrl: engine.url,
    from: makeEpisodes(join(scratch, `in-${rows}`), full, rows),
    to,
    rows,
  });
  const lines = [];
  let runs;
  for (const rows of [300, 3000]) {
    const each = job(rows, join(scratch, "out"));
    runs = await inRounds(3, ALL, (client) => measure(client, each));
    lines.push(
      line(
        `Peak memory, ${rows.toLocaleString("en")} rows`,
        "≤ 1.25× the floor",
        megabytes(runs.vendor),
        (runtime) => {
          const floor = ratio(runs[`ours ${runtime}`], runs[`floor ${runtime}`], "peakMb");
          return [
            `${megabytes(runs[`ours ${runtime}`])}; ${floor.text} the floor`,
            floor.value <= 1.25,
          ];
        },
        rows === 3000 ? chartOf(runs, "peakMb", "MB") : undefined,
      ),
    );
  }
  const many = job(20_000, "slow");
  const slow = await inRounds(1, OURS, (client) => measure(client, many));
  return [
    ...lines,
    line(
      "Peak memory, 20,000 rows into a slow sink",
      "flat (≤ 1.1× that of 3,000)",
      "not run",
      (runtime) => {
        const growth = typical(slow[`ours ${runtime}`], "peakMb") /
          typical(runs[`ours ${runtime}`], "peakMb");
        return [`${megabytes(slow[`ours ${runtime}`])}; ${growth.toFixed(2)}×`, growth <= 1.1];
      },
    ),
  ];
}

async function manyRows({ tiny: { contents: _, ...tiny } }) {
  const runs = await inRounds(
    1,
    RUNTIMES,
    (runtime) => measure(`many_rows ${runtime}`, { ...tiny, rows: 200_000 }),
  );
  return [
    line(
      "Heap at 20,000 and 200,000 tiny rows, one signal",
      "flat (≤ 2 MB more); no listener; exits within 1 s",
      "not run",
      (runtime) => {
        const [{ heapsMb: [early, late], listeners, endedAt, exitedAt }] = runs[runtime];
        const text = `${early.toFixed(1)} and ${late.toFixed(1)} MB; ${listeners} listeners; ${
          exitedAt - endedAt
        } ms`;
        return [text, late - early <= 2 && listeners === 0 && exitedAt - endedAt < 1000];
      },
    ),
  ];
}

async function rerun({ tiny, scratch }) {
  await using engine = await startEngine(tiny);
  const sizes = [];
  for (const rows of [10_000, 100_000]) {
    const job = {
      baseUrl: engine.url,
      from: makeEpisodes(join(scratch, `in-${rows}`), tiny, rows),
      to: join(scratch, `out-${rows}`),
      rows,
      keep: true,
    };
    await measure("ours bun", job);
    await engine.stats();
    sizes.push(
      await inRounds(
        3,
        OURS,
        async (client) => ({ ...await measure(client, job), ...await engine.stats() }),
      ),
    );
  }
  return [
    line(
      "Rerun of 10,000 and 100,000 finished rows",
      "no purchase; linear (≤ 11×)",
      "not run",
      (runtime) => {
        const [few, many] = sizes.map((runs) => runs[`ours ${runtime}`]);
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

async function startUp() {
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

async function bundleSize() {
  const code = await bundle({
    stdin: { contents: 'export * from "@dream/engine";', resolveDir: ROOT },
    minify: true,
  });
  const size = gzipSync(code).length / 1000;
  return [
    line(
      "Core bundle with its lazy codecs, gzipped",
      "< 50 kB",
      "",
      () => [`${size.toFixed(1)} kB`, size < 50],
    ),
  ];
}

/** Every case, in the order of the table. */
export const CASES = {
  folder,
  hubToFolder,
  s3,
  memory,
  hubToHub,
  manyRows,
  rerun,
  startUp,
  bundleSize,
};
