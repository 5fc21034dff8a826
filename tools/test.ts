// Runs format, lint, types and the tests, on every runtime that is installed.
//
//   deno task test                     everything
//   deno task test bun workerd money   only those suites, and only files with "money" in their path
import process from "node:process";
import { mapPooled } from "../src/base/sync.ts";
import { setUpEnvironment } from "./environment.ts";
import type { Totals } from "./execute.ts";
import { canRun, SKIPS_FAIL } from "./programs.ts";
import { type Suite, SUITES } from "./suites.ts";

// Much of a suite's time is spent waiting, so three fit on two cores.
const SUITES_AT_ONCE = 3;

/** The suites that the words select, with only the files that the other words select. */
function select(words: readonly string[]): Suite[] {
  const wordOf = ({ name }: Suite): string => name.split(" ")[0];
  const named = SUITES.filter((suite) => words.includes(wordOf(suite)));
  const filters = words.filter((word) => !named.map(wordOf).includes(word));
  const isSelected = (file: string): boolean =>
    filters.length === 0 || filters.some((filter) => file.includes(filter));
  return (named.length > 0 ? named : SUITES)
    .map((suite) => ({ ...suite, files: suite.files.filter(isSelected) }))
    .filter(({ files }) => files.length > 0);
}

/** Runs a suite and prints its totals. Its own output is printed only if it fails. */
async function runAndReport({ name, files, run }: Suite): Promise<Totals> {
  const started = Date.now();
  let output = "";
  const totals = await run(files, (text) => output += text).catch((error) => {
    output += `${error.stack}\n`;
    return { passed: 0, failed: 1 };
  });
  if (totals.passed === 0) totals.failed ||= 1;
  const { passed, failed } = totals;
  if (failed > 0) console.log(output);
  const seconds = Math.round((Date.now() - started) / 1000);
  const verdict = failed > 0 ? "FAILED" : "ok";
  console.log(`${name} ${verdict} (${passed} of ${passed + failed} in ${seconds} s)`);
  return totals;
}

setUpEnvironment();
const selected = select(process.argv.slice(2).filter((word) => word !== "--"));
const runnable = selected.filter(({ name, needs }) => canRun(name, needs));
const results = await mapPooled(runnable, SUITES_AT_ONCE, runAndReport);

const sum = (key: keyof Totals): number => results.reduce((total, each) => total + each[key], 0);
const skipped = selected.length - runnable.length;
if (skipped > 0) console.log(`${skipped} of ${selected.length} suites were skipped: see above`);
console.log(`${sum("passed")} passed, ${sum("failed")} failed`);
process.exit(sum("failed") > 0 || sum("passed") === 0 || (skipped > 0 && SKIPS_FAIL) ? 1 : 0);
