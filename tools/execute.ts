// Runs test files in a runtime's own test runner, and counts the results.
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "./environment.ts";

/** Takes a program's output. */
export type Print = (text: string) => void;

/** How a set of tests went. */
export interface Totals {
  passed: number;
  failed: number;
}

/** The arguments with which each runtime runs tests and writes a JUnit report. */
const TEST_ARGUMENTS = {
  deno: (report: string): string[] => [
    ...["test", "--allow-all", "--no-check"],
    ...["--reporter=dot", `--junit-path=${report}`],
  ],
  bun: (report: string): string[] => [
    ...["test", "--only-failures"],
    ...["--reporter=junit", `--reporter-outfile=${report}`],
  ],
  node: (report: string): string[] => [
    ...["--import", import.meta.resolve("tsx"), "--test"],
    ...["--test-reporter=dot", "--test-reporter-destination=stdout"],
    ...["--test-reporter=junit", `--test-reporter-destination=${report}`],
  ],
};

/** A runtime that has a test runner. */
export type Runtime = keyof typeof TEST_ARGUMENTS;

/** Runs a program to its end, and resolves to whether it succeeded. */
export function execute(command: string, args: readonly string[], print: Print): Promise<boolean> {
  const child = spawn(command, args, {
    cwd: ROOT,
    env: process.env,
    stdio: ["ignore", "pipe", "pipe"],
  });
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => print(String(chunk)));
  }
  return new Promise((resolve, reject) =>
    child.on("error", reject).on("close", (code) => resolve(code === 0))
  );
}

/** Runs test files on a runtime. A test that is meant for another runtime is not counted. */
export async function testOn(
  runtime: Runtime,
  files: readonly string[],
  print: Print,
): Promise<Totals> {
  const report = join(tmpdir(), `${crypto.randomUUID()}.xml`);
  const args = [...TEST_ARGUMENTS[runtime](report), ...files.map((file) => `./${file}`)];
  const isOk = await execute(runtime, args, print);
  const xml = readFileSync(report, { encoding: "utf8", flag: "a+" });
  const count = (tag: RegExp): number => xml.match(tag)?.length ?? 0;
  const failed = count(/<(failure|error)\b/g);
  return {
    passed: count(/<testcase\b/g) - failed - count(/<skipped\b/g),
    // A crash outside any test must not pass for success.
    failed: failed || Number(!isOk),
  };
}
