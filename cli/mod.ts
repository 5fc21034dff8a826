/**
 * The `dream` command. Run this module as a script, or call it from a program:
 *
 * ```ts
 * import { main } from "@dream/engine/cli";
 *
 * const exitCode = await main(["models", "--emulator"]);
 * ```
 *
 * @module
 */
import process from "node:process";
import { CommanderError } from "commander";
import { EXIT, Exit, reportError } from "./exit.ts";
import { createProgram } from "./commands/program.ts";

/**
 * Runs a command and resolves to its exit code: 0 for success, 1 for a failure, 2 for a usage error
 * and 130 if it was interrupted.
 */
export async function main(args: readonly string[]): Promise<number> {
  try {
    await createProgram().parseAsync([...args], { from: "user" });
    return EXIT.done;
  } catch (error) {
    if (error instanceof Exit) return error.code;
    if (error instanceof CommanderError && error.exitCode === 0) return EXIT.done;
    return reportError(error, { json: args.includes("--json") });
  }
}

if (import.meta.main) process.exitCode = await main(process.argv.slice(2));
