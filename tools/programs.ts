// The programs that some suites need, and what happens to a suite whose program is missing.
import { spawnSync } from "node:child_process";
import process from "node:process";

interface Program {
  /** The commands to try, in order. */
  readonly commands: readonly string[];
  /** Arguments with which the program succeeds only if it is usable. */
  readonly probe?: readonly string[];
  readonly advice: string;
}

const { PYTHON, CHROMIUM_PATH } = process.env;

const PROGRAMS = {
  deno: { commands: ["deno"], advice: "Install Deno from https://deno.com" },
  bun: { commands: ["bun"], advice: "Install Bun from https://bun.sh" },
  node: {
    commands: ["node"],
    // Where Node is missing, the other runtimes answer to its name.
    probe: ["-e", "process.exit(globalThis.Bun || globalThis.Deno ? 1 : 0)"],
    advice: "Install Node 20.16 or later from https://nodejs.org",
  },
  npm: { commands: ["npm"], advice: "npm comes with Node, from https://nodejs.org" },
  git: { commands: ["git"], advice: "Install git from https://git-scm.com" },
  python: {
    commands: PYTHON ? [PYTHON] : ["python3", "python"],
    probe: ["-c", "import sys; sys.exit(sys.version_info < (3, 11))"],
    advice: "Install Python 3.11 or later from https://python.org, or set PYTHON to its path",
  },
  micromamba: {
    commands: ["micromamba"],
    advice: "Install micromamba from https://mamba.readthedocs.io",
  },
  chromium: {
    commands: CHROMIUM_PATH ? [CHROMIUM_PATH] : ["chromium", "chromium-browser", "google-chrome"],
    advice: "Install Chromium with your system's package manager, or set CHROMIUM_PATH",
  },
} satisfies Record<string, Program>;

/** A program that a suite can need. */
export type ProgramName = keyof typeof PROGRAMS;

/** The runtime that runs this script. */
export const THIS_RUNTIME: "deno" | "bun" = "Bun" in globalThis ? "bun" : "deno";

/** Whether a suite that cannot run counts as failed, as it does in CI. */
export const SKIPS_FAIL: boolean = process.env.FAIL_ON_SKIP === "1";

const found = new Map<ProgramName, string | undefined>();

/** The command that starts a program, or `undefined` if it is not installed. */
export function findProgram(name: ProgramName): string | undefined {
  const { commands, probe = ["--version"] }: Program = PROGRAMS[name];
  const works = (command: string): boolean =>
    spawnSync(command, probe, { stdio: "ignore" }).status === 0;
  if (!found.has(name)) found.set(name, commands.find(works));
  return found.get(name);
}

/** Whether all of a suite's programs are installed. If not, it prints how to get them. */
export function canRun(suite: string, needs: readonly ProgramName[]): boolean {
  const missing = needs.filter((name) => !findProgram(name));
  if (missing.length === 0) return true;
  const advice = missing.map((name) => `${PROGRAMS[name].advice}.`).join(" ");
  console.log(`${suite} skipped, because it needs ${missing.join(" and ")}. ${advice}`);
  return false;
}

/** Ends this script, as skipped, unless all of its programs are installed. */
export function exitUnlessCanRun(suite: string, needs: readonly ProgramName[]): void {
  if (!canRun(suite, needs)) process.exit(SKIPS_FAIL ? 1 : 0);
}
