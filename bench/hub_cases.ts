import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inRounds, measure, python, ratio, startEngine, startServer } from "./harness.ts";
import { chartOf, line, megabytes, OURS, seconds } from "./line.ts";

async function startHub({ full, scratch }, rows) {
  const hub = await startServer([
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

/** Reading an Image column and nested lists. */
export async function hubToFolder(context) {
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
      "≥ 10× as fast as the vendor",
      seconds(runs.vendor),
      (runtime) => {
        const speed = ratio(runs.vendor, runs[`ours ${runtime}`], "seconds");
        return [
          `${seconds(runs[`ours ${runtime}`])}; ${speed.text} as fast`,
          speed.value >= 10,
        ];
      },
      chartOf(runs, "seconds", "s"),
    ),
  ];
}

/** Whether a shard is held in memory. */
export async function hubToHub(context) {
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
