// The Python environments of the tests and the benchmark. Each is installed under .cache/.
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { ROOT } from "./environment.ts";
import { runOrExit } from "./install.mjs";
import { findProgram, type ProgramName } from "./programs.ts";

/** A Python environment, and the tests that run in it. */
export interface PythonEnvironment {
  /** The folder of the tests, which holds their `requirements.txt`. */
  readonly tests: string;
  /** The program that creates the environment. */
  readonly creator: ProgramName;
  readonly folder: string;
  readonly python: string;
  /** The arguments with which the creator makes it. */
  readonly createArguments: readonly string[];
  /** Packages that are installed without their own dependencies. */
  readonly alone: readonly string[];
}

const isWindows = process.platform === "win32";
const VENV = join(ROOT, ".cache", "interop-venv");
const CONDA = join(ROOT, ".cache", "lerobot-env");

/** The vendor's SDK, and the libraries that read and write our files. */
export const INTEROP: PythonEnvironment = {
  tests: "tests/interop",
  creator: "python",
  folder: VENV,
  python: join(VENV, isWindows ? "Scripts/python.exe" : "bin/python"),
  createArguments: ["-m", "venv", VENV],
  alone: [],
};

/** LeRobot itself. Its torch comes from conda-forge, whose build has no GPU libraries. */
export const LEROBOT: PythonEnvironment = {
  tests: "tests/interop/lerobot_loader",
  creator: "micromamba",
  folder: CONDA,
  python: join(CONDA, isWindows ? "python.exe" : "bin/python"),
  createArguments: [
    ...["create", "-qy", "-p", CONDA, "-c", "conda-forge"],
    ...["python=3.12", "pytorch-cpu", "torchvision=*=cpu*", "pip"],
  ],
  alone: ["lerobot==0.7.1"],
};

/** Installs an environment, unless it is installed with the same requirements already. */
export function installPython(environment: PythonEnvironment): void {
  const { tests, creator, folder, python, createArguments, alone } = environment;
  const requirements = join(ROOT, tests, "requirements.txt");
  const wanted = readFileSync(requirements, "utf8") + alone.join("\n");
  const installed = join(folder, "installed-requirements.txt");
  if ([python, installed].every(existsSync) && readFileSync(installed, "utf8") === wanted) return;

  console.error(`Installing the Python environment of ${tests}...`);
  rmSync(folder, { recursive: true, force: true });
  runOrExit(findProgram(creator), createArguments);
  const quiet = ["--quiet", "--no-compile", "--disable-pip-version-check", "--no-warn-conflicts"];
  const pipInstall = ["-m", "pip", "install", ...quiet];
  if (alone.length > 0) runOrExit(python, [...pipInstall, "--no-deps", ...alone]);
  runOrExit(python, [...pipInstall, "--requirement", requirements]);
  writeFileSync(installed, wanted);
}
