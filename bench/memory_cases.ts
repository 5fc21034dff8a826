import { join } from "node:path";
import { makeEpisodes } from "./fixtures.ts";
import { inRounds, measure, ratio, startEngine, typical } from "./harness.ts";
import { ALL, chartOf, line, megabytes, OURS, RUNTIMES } from "./line.ts";

/** Peak memory as the rows grow. */
export async function memory({ full, scratch }) {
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

/** Whether anything is kept for each row. */
export async function manyRows({ tiny: { contents: _, ...tiny } }) {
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
