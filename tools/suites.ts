// Which test files run where. The word before `.test.ts` in a file's name says what it needs.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./environment.ts";
import { execute, type Print, type Runtime, testOn, type Totals } from "./execute.ts";
import { type ProgramName, THIS_RUNTIME } from "./programs.ts";
import { testOnWorkerd } from "./test_workerd.ts";

/** Tests that run together, or are skipped together. */
export interface Suite {
  /** Its first word selects the suite on the command line. */
  readonly name: string;
  readonly needs: readonly ProgramName[];
  readonly files: readonly string[];
  run(files: readonly string[], print: Print): Promise<Totals>;
}

const ALL_FILES = readdirSync(join(ROOT, "tests"), { recursive: true, encoding: "utf8" })
  .map((file) => `tests/${file.replaceAll("\\", "/")}`)
  .filter((file) => file.endsWith(".test.ts"))
  .sort();

/** The test files with one of these words in their name. An empty word stands for none. */
export function filesOf(...kinds: readonly string[]): string[] {
  return ALL_FILES.filter((file) => kinds.includes(/\.(\w+)\.test\.ts$/.exec(file)?.[1] ?? ""));
}

function on(runtime: Runtime, ...others: readonly ProgramName[]): Pick<Suite, "needs" | "run"> {
  return { needs: [runtime, ...others], run: (files, print) => testOn(runtime, files, print) };
}

async function runChecks(sources: readonly string[], print: Print): Promise<Totals> {
  const totals = { passed: 0, failed: 0 };
  for (const args of [["fmt", "--check"], ["lint"], ["check", "--quiet", ...sources]]) {
    totals[await execute("deno", args, print) ? "passed" : "failed"]++;
  }
  return totals;
}

/** Every suite, with the longest first. */
export const SUITES: readonly Suite[] = [
  { name: "deno", files: filesOf("", "host"), ...on("deno") },
  { name: "bun", files: filesOf("", "host"), ...on("bun") },
  { name: "workerd", files: filesOf(""), needs: [], run: testOnWorkerd },
  { name: "workerd (whole Workers)", files: filesOf("workers"), ...on(THIS_RUNTIME) },
  { name: "deno (package)", files: filesOf("deno"), ...on("deno") },
  { name: "installs", files: filesOf("all"), ...on("deno", "bun", "node", "npm", "git") },
  { name: "node", files: filesOf("").filter((file) => file.includes("/src/")), ...on("node") },
  { name: "node (package)", files: filesOf("node"), ...on("node", "npm") },
  { name: "bun (package)", files: filesOf("bun"), ...on("bun") },
  {
    name: "checks",
    files: ["mod.ts", "src", "io", "emulator", "cli", "examples"],
    needs: ["deno"],
    run: runChecks,
  },
];
