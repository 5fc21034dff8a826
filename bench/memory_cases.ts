import { join } from "node:path";
import { makeEpisodes } from "./fixtures.ts";
import { inRounds, measure, median, ratio, startEngine } from "./harness.ts";
import { ALL, chartOf, line, megabytes, OURS, RUNTIMES, vendorCell } from "./line.ts";

/** Peak memory against the floor. */
export async function memory({ full, scratch }) {
  await using engine = await startEngine(full);
  const lines = [];
  for (const rows of [300, 3000]) {
    const from = makeEpisodes(join(scratch, `in-${rows}`), full, rows);
    const job = { baseUrl: engine.url, from, to: join(scratch, "out"), rows };
    const runs = await inRounds(5, ALL, (client) => measure(client, job));
    lines.push(
      line(
        `Peak memory, ${rows.toLocaleString("en")} rows`,
        "on Deno, ≤ 150 MB over the floor",
        vendorCell(runs, megabytes),
        (runtime) => {
          const [ours, floor] = [runs[`ours ${runtime}`], runs[`floor ${runtime}`]];
          const extra = ours.map(({ peakMb }, round) => Math.round(peakMb - floor[round].peakMb));
          const range = `${Math.min(...extra)} to ${Math.max(...extra)}`;
          return [
            `${megabytes(ours)}; ${median(extra)} MB (${range}) over the floor`,
            runtime !== "deno" || median(extra) <= 150,
          ];
        },
        rows === 3000 ? chartOf(runs, "peakMb", "MB") : undefined,
      ),
    );
  }
  return lines;
}

/** Whether rows pile up before a sink that cannot keep pace. */
export async function slowSink({ full, scratch }) {
  await using engine = await startEngine(full);
  const earlyRows = 3000;
  function run(rows) {
    const from = makeEpisodes(join(scratch, `in-${rows}`), full, rows);
    const job = { baseUrl: engine.url, from, to: "slow", rows, earlyRows };
    return inRounds(3, OURS, (client) => measure(client, job));
  }
  const [few, many] = [await run(earlyRows), await run(20_000)];
  const flat = (name, before) =>
    line(name, "flat (≤ 1.1×)", "not run", (runtime) => {
      const [a, b] = [before(`ours ${runtime}`), many[`ours ${runtime}`]];
      const growth = ratio(b, a, "peakMb");
      return [`${megabytes(a)} and ${megabytes(b)}; ${growth.text}`, growth.value <= 1.1];
    });
  return [
    flat("Slow sink, peak memory of a 3,000- and a 20,000-row job", (client) => few[client]),
    flat(
      "Slow sink, peak memory at rows 3,000 and 20,000 of one job",
      (client) => many[client].map(({ earlyPeakMb }) => ({ peakMb: earlyPeakMb })),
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
