// Measures this SDK, the vendor's and the runtimes' floor.
//
//   deno task bench                every case; rewrites the table and the chart in docs/
//   deno task bench folder rerun   only those; the others keep their figures from the last run
//
// If Deno, Bun or Python is missing, it measures what it can and leaves docs/ as it is.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import process from "node:process";
import { tempFolder } from "../tests/support/host.ts";
import { setUpEnvironment } from "../tools/environment.ts";
import { canRun, findProgram } from "../tools/programs.ts";
import { installPython, INTEROP } from "../tools/python.ts";
import { drawChart } from "./chart.ts";
import { makeFixtures } from "./fixtures.ts";
import { hubToFolder, hubToHub } from "./hub_cases.ts";
import { largeRowGroup, npzPricing } from "./input_cases.ts";
import { manyRows, memory, slowSink } from "./memory_cases.ts";
import { million } from "./million/cases.ts";
import { fewRows, firstPurchase, longRun } from "./size_cases.ts";
import { batches, exportSize } from "./training_cases.ts";
import { viewer } from "./viewer_case.ts";
import { folder, rerun, s3, startUp } from "./speed_cases.ts";

const CASES = {
  folder,
  hubToFolder,
  s3,
  memory,
  slowSink,
  hubToHub,
  manyRows,
  largeRowGroup,
  npzPricing,
  rerun,
  fewRows,
  firstPurchase,
  longRun,
  batches,
  exportSize,
  viewer,
  million,
  startUp,
};
/** The cases that measure nothing without a certain program. */
const NEEDS = {
  hubToFolder: ["python"],
  hubToHub: ["python"],
  largeRowGroup: ["python"],
  npzPricing: ["python"],
  startUp: ["python"],
  million: ["bun"],
};
const COLUMNS = { "Vendor's SDK": "python", Deno: "deno", Bun: "bun" };
const PAGE = "docs/performance.md";
const LAST_RUN = ".cache/bench.json";
const named = process.argv.slice(2);

function toRow({ name, target, vendor, cells }) {
  return `| ${
    [name, target, vendor, ...cells.map(([text, isMet]) => isMet ? text : `**Missed:** ${text}`)]
      .filter((cell) => cell !== undefined).join(" | ")
  } |`;
}

const hasEveryColumn = Object.entries(COLUMNS)
  .map(([column, program]) => canRun(`The column "${column}"`, [program])).every(Boolean);
if (findProgram("python")) installPython(INTEROP);
setUpEnvironment();
mkdirSync(".cache", { recursive: true });
// The Python libraries call some hosts of their own accord.
process.env.https_proxy = "http://127.0.0.1:1";
using shared = tempFolder();
const fixtures = await makeFixtures(shared.root);

const results = existsSync(LAST_RUN) ? JSON.parse(readFileSync(LAST_RUN, "utf8")) : {};
for (const name of named.length > 0 ? named : Object.keys(CASES)) {
  if (!CASES[name]) {
    throw new Error(`There is no case "${name}". The cases are ${Object.keys(CASES).join(", ")}`);
  }
  if (!canRun(name, NEEDS[name] ?? [])) continue;
  using scratch = tempFolder();
  results[name] = await CASES[name]({ ...fixtures, scratch: scratch.root });
  for (const line of results[name]) console.log(toRow(line));
  if (hasEveryColumn) writeFileSync(LAST_RUN, JSON.stringify(results));
}

if (hasEveryColumn && Object.keys(CASES).every((name) => results[name])) {
  const lines = Object.keys(CASES).flatMap((name) => results[name]);
  const version = (runtime) =>
    /[\d.]+/.exec(execFileSync(runtime, ["--version"], { encoding: "utf8" }))[0];
  const kilobytes = (kind) => Math.round(fixtures.full.contents[kind].length / 1000);
  const table = [
    `Deno ${version("deno")} and Bun ${version("bun")}, on ${cpus().length} cores (${
      cpus()[0].model.trim()
    }) with ` +
    `${Math.round(totalmem() / 2 ** 30)} GiB. Frames are ${kilobytes("frame")} kB and clips ${
      kilobytes("clip")
    } kB.\n`,
    "| Case | Target | Vendor's SDK | Deno | Bun |",
    "|---|---|---|---|---|",
    ...lines.filter((line) => !line.table).map(toRow),
    "\nA job of a million pairs in workerd. The targets are 128 MB, 5,000 calls to the bucket and 30 s of CPU.\n",
    "| Progress | Cron run, with no cursor | The next one | Queue's cron run, with no cursor | Worst consumer | The next cron run |",
    "|---|---|---|---|---|---|",
    ...lines.filter((line) => line.table === "workers").map(toRow),
  ].join("\n");
  writeFileSync(
    PAGE,
    readFileSync(PAGE, "utf8").replace(
      /(<!-- results -->)[^]*(<!-- end of results -->)/,
      (_, a, b) => `${a}\n\n${table}\n\n${b}`,
    ),
  );
  writeFileSync("docs/performance.svg", drawChart(lines));
  execFileSync("deno", ["fmt", "--quiet", PAGE, "docs/performance.svg"]);
}
