import { linkSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { makeEpisodes } from "./fixtures.ts";
import { inRounds, measure, median, python, ratio, startEngine, typical } from "./harness.ts";
import { line, megabytes, RUNTIMES } from "./line.ts";

// Most file systems allow a file at least this many names.
const LINKS_PER_FILE = 1000;

/** Makes a folder of equal `.npz` episodes with one of NumPy's functions. They are hard links. */
async function makeArchives({ full, scratch }, save, count) {
  const folder = join(scratch, save);
  mkdirSync(folder);
  const path = (i) => join(folder, `ep_${String(i).padStart(6, "0")}.npz`);
  for (let i = 0; i < count; i++) {
    if (i % LINKS_PER_FILE) linkSync(path(i - i % LINKS_PER_FILE), path(i));
    else await python(["bench/make_inputs.py", full.frame, path(i), save]);
  }
  return folder;
}

/** Measures a client on each runtime and each input, in rounds. Gives a way to get the samples. */
async function compare(client, inputs, job) {
  const names = RUNTIMES.flatMap((runtime) =>
    Object.keys(inputs).map((input) => `${runtime} ${input}`)
  );
  const runs = await inRounds(5, names, (name) => {
    const [runtime, input] = name.split(" ");
    return measure(`${client} ${runtime}`, { ...job, from: inputs[input] });
  });
  return (runtime, input) => runs[`${runtime} ${input}`];
}

/** Whether pricing a `.npz` reads more than the header of its actions. */
export async function npzPricing(context) {
  const { full, scratch } = context;
  await using engine = await startEngine(full);
  const rows = 2000;
  const samplesOf = await compare("pricing", {
    pairs: makeEpisodes(join(scratch, "pairs"), full, rows),
    stored: await makeArchives(context, "savez", rows),
    compressed: await makeArchives(context, "savez_compressed", rows),
  }, { baseUrl: engine.url, rows });
  const cpu = (samples) => `${Math.round(typical(samples, "cpuMs"))} ms`;
  return ["stored", "compressed"].map((kind) =>
    line(`CPU to price 2,000 pairs and 2,000 ${kind} .npz`, "≤ 3×", "not run", (runtime) => {
      const [pairs, archives] = [samplesOf(runtime, "pairs"), samplesOf(runtime, kind)];
      const cost = ratio(archives, pairs, "cpuMs");
      return [`${cpu(pairs)} and ${cpu(archives)}; ${cost.text}`, cost.value <= 3];
    })
  );
}

/** Whether a few rows cost the memory of their whole page. */
export async function largeRowGroup({ full, scratch }) {
  await using engine = await startEngine(full);
  const files = { 3: join(scratch, "small.parquet"), 700: join(scratch, "large.parquet") };
  for (const [rows, file] of Object.entries(files)) {
    await python(["bench/make_inputs.py", full.frame, file, rows]);
  }
  const job = { baseUrl: engine.url, to: join(scratch, "out"), rows: 3 };
  const samplesOf = await compare("first_rows", files, job);
  return [
    line(
      "Peak memory, 3 rows of a 3- and a 700-row group",
      "≤ 50 MB more",
      "not run",
      (runtime) => {
        const [small, large] = [samplesOf(runtime, 3), samplesOf(runtime, 700)];
        const extra = median(large.map(({ peakMb }, round) => peakMb - small[round].peakMb));
        const text = `${megabytes(small)} and ${megabytes(large)}; ${Math.round(extra)} MB more`;
        return [text, extra <= 50];
      },
    ),
  ];
}
