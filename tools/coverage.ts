// Runs the tests on Deno, and prints the line coverage of src/ and io/. The commands that tests
// start are counted too. Lines that run only on Workers or on Bun count as uncovered.
import { readFileSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import process from "node:process";
import { ROOT, setUpEnvironment } from "./environment.ts";
import { execute, testOn } from "./execute.ts";
import { exitUnlessCanRun } from "./programs.ts";
import { filesOf } from "./suites.ts";

const FOLDERS = ["src", "io"];
const PROFILES = join(ROOT, ".cache", "coverage");
const REPORT = ".cache/coverage.lcov";

interface FileCoverage {
  readonly path: string;
  readonly lineCount: number;
  readonly uncovered: readonly number[];
}

function parseLcov(text: string): FileCoverage[] {
  return text.split(/^SF:/m).slice(1).map((record) => {
    const lines = [...record.matchAll(/^DA:(\d+),(\d+)/gm)];
    return {
      path: relative(ROOT, record.split("\n")[0]).replaceAll("\\", "/"),
      lineCount: lines.length,
      uncovered: lines.filter(([, , hits]) => hits === "0").map(([, line]) => Number(line)),
    };
  });
}

function printTotal(folder: string, files: readonly FileCoverage[]): void {
  const total = files.reduce((sum, { lineCount }) => sum + lineCount, 0);
  const covered = total - files.flatMap(({ uncovered }) => uncovered).length;
  console.log(`${folder}/: ${(100 * covered / total).toFixed(1)}% (${covered} of ${total} lines)`);
}

exitUnlessCanRun("coverage", ["deno"]);
setUpEnvironment();
rmSync(PROFILES, { recursive: true, force: true });
process.env.DENO_COVERAGE_DIR = PROFILES;
console.log("Running the tests on Deno, which takes several minutes...");
let output = "";
const { passed, failed } = await testOn(
  "deno",
  filesOf("", "host", "deno"),
  (text) => output += text,
);
delete process.env.DENO_COVERAGE_DIR;

const args = ["coverage", PROFILES, "--lcov", `--output=${REPORT}`];
if (failed > 0 || !await execute("deno", args, (text) => output += text)) {
  console.log(`${output}\n${passed} passed, ${failed} failed`);
  process.exit(1);
}
rmSync(PROFILES, { recursive: true });
const files = parseLcov(readFileSync(join(ROOT, REPORT), "utf8"));
const filesIn = (folder: string): FileCoverage[] =>
  files.filter(({ path }) => path.startsWith(`${folder}/`));
console.log(`Uncovered lines, from ${REPORT}:`);
for (const { path, uncovered } of FOLDERS.flatMap(filesIn)) {
  if (uncovered.length > 0) console.log(`  ${path}: ${uncovered.join(" ")}`);
}
for (const folder of FOLDERS) printTotal(folder, filesIn(folder));
console.log(`${passed} passed, ${failed} failed`);
