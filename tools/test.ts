// The one gate: format, lint and types, then the suite on every runtime.
//
//   npm test                          everything
//   npm test -- bun workerd money     only those runtimes, and only files with "money" in their path
//
// A file named *.host.test.ts needs a disk or a subprocess, and runs on Deno and Bun. One named
// *.node.test.ts drives other programs, and runs once.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { mapPooled } from "../src/base/sync.ts";
import { shutOutRealServices, useOwnFfmpeg } from "./environment.ts";
import { execute, executeWithWorkerd, type Print } from "./execute.ts";
import { testOnWorkerd, type Totals } from "./test_workerd.ts";
import { ROOT } from "./workerd.ts";

shutOutRealServices();
useOwnFfmpeg();
const scratch = mkdtempSync(join(tmpdir(), "dream-tests-"));
Object.assign(process.env, {
  NO_COLOR: "1",
  TMPDIR: scratch,
  HF_HOME: join(scratch, "huggingface"),
});

/** Runs a test runner that writes a JUnit report, and counts that. */
async function runSuite(run: (report: string) => Promise<boolean>): Promise<Totals> {
  const report = join(scratch, `${crypto.randomUUID()}.xml`);
  const isOk = await run(report);
  const xml = readFileSync(report, { encoding: "utf8", flag: "a+" });
  const count = (tag: RegExp): number => xml.match(tag)?.length ?? 0;
  const [failed, skipped] = [count(/<(failure|error)\b/g), count(/<skipped\b/g)];
  // A crash outside any test must not pass for success.
  return {
    passed: count(/<testcase\b/g) - failed - skipped,
    failed: failed || Number(!isOk),
    skipped,
  };
}

async function runChecks(print: Print): Promise<Totals> {
  const sources = ["mod.ts", "src", "io", "emulator", "cli", "examples"];
  const totals = { passed: 0, failed: 0, skipped: 0 };
  for (const args of [["fmt", "--check"], ["lint"], ["check", "--quiet", ...sources]]) {
    totals[await execute("deno", args, print) ? "passed" : "failed"]++;
  }
  return totals;
}

const RUNTIMES = ["node", "deno", "bun", "workerd", "checks"];
const words = process.argv.slice(2);
const filters = words.filter((word) => !RUNTIMES.includes(word));
const named = RUNTIMES.filter((runtime) => words.includes(runtime));
const files = readdirSync(join(ROOT, "tests"), { recursive: true, encoding: "utf8" })
  .map((file) => `tests/${file.replaceAll("\\", "/")}`)
  .filter((file) =>
    file.endsWith(".test.ts") && (filters.length === 0 || filters.some((f) => file.includes(f)))
  )
  .sort();
const once = files.filter((file) => file.endsWith(".node.test.ts"));
const suite = files.filter((file) => !once.includes(file));
const portable = suite.filter((file) => !file.endsWith(".host.test.ts"));

const RUNNERS = {
  deno: (
    report: string,
  ) => ["test", "-A", "--no-check", "--reporter=dot", `--junit-path=${report}`],
  bun: (
    report: string,
  ) => [
    "test",
    "--timeout=120000",
    "--only-failures",
    "--reporter=junit",
    `--reporter-outfile=${report}`,
  ],
  tsx: (report: string) => [
    "--test",
    ...["--test-reporter=dot", "--test-reporter-destination=stdout"],
    ...["--test-reporter=junit", `--test-reporter-destination=${report}`],
  ],
};

interface Stage {
  readonly name: string;
  readonly files: readonly string[];
  run(print: Print): Promise<Totals>;
}

function stage(name: string, runner: keyof typeof RUNNERS, files: readonly string[]): Stage {
  const args = (
    report: string,
  ): string[] => [...RUNNERS[runner](report), ...files.map((file) => `./${file}`)];
  const launch = files.some((file) => file.includes("workers.node")) ? executeWithWorkerd : execute;
  return { name, files, run: (print) => runSuite((report) => launch(runner, args(report), print)) };
}

// The longest come first.
const stages: Stage[] = [
  stage("deno", "deno", suite),
  stage("node (package)", "tsx", once.filter((file) => !file.startsWith("tests/examples/"))),
  stage("bun", "bun", suite),
  { name: "workerd", files: portable, run: (print) => testOnWorkerd(portable, print) },
  stage("node (examples)", "tsx", once.filter((file) => file.startsWith("tests/examples/"))),
  stage("node (core)", "tsx", portable.filter((file) => file.startsWith("tests/src/"))),
  { name: "checks", files: filters.length === 0 ? files : [], run: runChecks },
].filter(({ name, files }) =>
  files.length > 0 && (named.length === 0 || named.includes(name.split(" ")[0]))
);

// Much of a suite's time is spent waiting, so three fit on two cores.
const results = await mapPooled(stages, 3, async ({ name, run }) => {
  const started = Date.now();
  let output = "";
  const totals = await run((text) => output += text).catch((error) => {
    output += `${error.stack}\n`;
    return { passed: 0, failed: 1, skipped: 0 };
  });
  if (totals.passed === 0) totals.failed ||= 1;
  if (totals.failed > 0) console.log(output);
  const seconds = Math.round((Date.now() - started) / 1000);
  console.log(
    `${name.padEnd(16)} ${totals.failed > 0 ? "FAILED" : "ok"} (${totals.passed} of ${
      totals.passed + totals.failed
    } in ${seconds} s)`,
  );
  return totals;
});
rmSync(scratch, { recursive: true, force: true });

const sum = (key: keyof Totals): number => results.reduce((total, each) => total + each[key], 0);
console.log(`${sum("passed")} passed, ${sum("failed")} failed`);
process.exit(sum("failed") > 0 || sum("passed") === 0 ? 1 : 0);
